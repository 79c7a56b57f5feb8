<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Cancel an LTE bearer">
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
      Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml
      Content-Length: [len]

      <mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">
        <announcement>
          <TMGI>00000199F907</TMGI>
        </announcement>
        <version>1</version>
      </mcptt-mbms-usage-info>
    ]]>
  </send>
  <recv response="200"/>
</scenario>
