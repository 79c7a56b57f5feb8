<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Cancel a 5G multicast session">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:alice@ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:anonymous@mcx.example.org>;tag=[pid]
      To: <sip:alice@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      P-Asserted-Identity: "MBMS" <sip:participating@mcx.example.org>
      P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: application/vnd.3gpp.mcptt-mbs-usage-info+xml
      Content-Length: [len]

      <mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0">
        <announcement>
          <mbs-session-info>
            <mbs-session-id>00000199F907</mbs-session-id>
            <mbs-session-mode>multicast</mbs-session-mode>
            <multicast-mbs-session-related-info/>
          </mbs-session-info>
        </announcement>
        <version>1</version>
      </mcptt-mbs-usage-info>
    ]]>
  </send>
  <recv response="200"/>
</scenario>
