<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A participating function that takes publications and a call">
  <recv request="PUBLISH" optional="true" next="publish">
    <action>
      <ereg regexp="Event: (poc-settings|presence)" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="mcpttURI.sip:alice@mcx.example.org" search_in="body" check_it="true" assign_to="found"/>
    </action>
  </recv>

  <recv request="INVITE">
    <action>
      <ereg regexp="Accept-Contact: \*;\+g.3gpp.mcptt;require;explicit" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="Accept-Contact: \*;\+g.3gpp.icsi-ref=" search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" search_in="hdr" header="P-Preferred-Service:" check_it="true" assign_to="found"/>
      <ereg regexp="timer" search_in="hdr" header="Supported:" check_it="true" assign_to="found"/>
      <ereg regexp="mc_implicit_request.*session-type.prearranged.*sip:g1@mcx.example.org" search_in="body" check_it="true" assign_to="found"/>
      <ereg regexp=".*" search_in="hdr" header="From:" assign_to="caller"/>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" assign_to="target"/>
      <ereg regexp="v=0.*udp MCPTT" search_in="body" check_it="true" assign_to="sdp"/>
      <log message="[$sdp]"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:ours@mcx.example.org;gr=2>;isfocus
    Require: timer
    Session-Expires: 6;refresher=uac
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [speech_port] RTP/AVP 96
    m=application [floor_port] udp MCPTT
    a=fmtp:MCPTT MCPTT mc_priority=0;mc_granted;mc_implicit_request;mc_ssrc=168496141
  ]]></send>
  <recv request="ACK"/>

  <recv request="UPDATE">
    <action>
      <ereg regexp="^UPDATE sip:ours@mcx.example.org;gr=2 " search_in="msg" check_it="true" assign_to="found"/>
      <ereg regexp="6;refresher=uac" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="found"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Session-Expires: 1800;refresher=uac
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    INFO [$target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:participating@mcx.example.org>;tag=sipp
    To:[$caller]
    Call-ID: [call_id]
    CSeq: 1 INFO
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
    </mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>

  <recv request="BYE"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="publish"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    [last_Expires:]
    SIP-ETag: sipp[call_number]
    Content-Length: 0
  ]]></send>

  <label id="end"/>
  <Reference variables="found"/>
</scenario>
