<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Announce a 5G multicast session">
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
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      t=0 0
      m=audio 9 RTP/AVP 97
      c=IN IP4 0.0.0.0
      a=rtpmap:97 AMR-WB/16000
      m=application 9 udp MCPTT
      c=IN IP4 0.0.0.0
      m=application [general_port] udp MCPTT
      c=IN IP4 [general_ip]/1

      --part
      Content-Type: application/vnd.3gpp.mcptt-mbs-usage-info+xml

      <mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0">
        <announcement>
          <mbs-session-info>
            <mbs-session-id>00000199F907</mbs-session-id>
            <mbs-session-mode>multicast</mbs-session-mode>
            <GPMS>3</GPMS>
            <mbs-service-areas><mbs-service-area-id>99F907000001</mbs-service-area-id></mbs-service-areas>
            <multicast-mbs-session-related-info/>
          </mbs-session-info>
        </announcement>
        <version>1</version>
      </mcptt-mbs-usage-info>
      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <mcptt-request-uri type="Normal"><mcpttURI>sip:alice@mcx.example.org</mcpttURI></mcptt-request-uri>
        </mcptt-Params>
      </mcpttinfo>
      --part--
    ]]>
  </send>
  <recv response="200"/>
</scenario>
