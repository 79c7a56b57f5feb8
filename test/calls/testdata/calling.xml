<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A participating function that invites a member, and hangs up">
  <send retrans="500"><![CDATA[
    INVITE sip:alice@ims.example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:participating@mcx.example.org>;tag=sipp
    To: <sip:alice@ims.example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:theirs@mcx.example.org;gr=1>;+g.3gpp.mcptt;isfocus
    Answer-Mode: Manual
    Supported: timer
    Session-Expires: 900
    Content-Type: multipart/mixed;boundary="part"
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [speech_port] RTP/AVP 0 104
    a=rtpmap:104 AMR-WB/16000
    a=fmtp:104 octet-align=1
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>prearranged</session-type>
    <mcptt-request-uri><mcpttURI>sip:g1@mcx.example.org</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id><mcpttURI>sip:bob@mcx.example.org</mcpttURI></mcptt-calling-user-id>
    <mcptt-calling-group-id><mcpttURI>sip:g1@mcx.example.org</mcpttURI></mcptt-calling-group-id>
    </mcptt-Params></mcpttinfo>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="timer" search_in="hdr" header="Require:" check_it="true" assign_to="found"/>
      <ereg regexp="900;refresher=uas" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="found"/>
      <ereg regexp="\+g.3gpp.mcptt" search_in="hdr" header="Contact:" check_it="true" assign_to="found"/>
      <ereg regexp="v=0.*RTP/AVP 104[^ ].*a=fmtp:104 octet-align=1.*a=fmtp:MCPTT mc_queueing;mc_priority=5" search_in="body" check_it="true" assign_to="sdp"/>
      <log message="[$sdp]"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <Reference variables="found"/>
</scenario>
