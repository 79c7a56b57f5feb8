<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Check a report, log its status and session, and accept it">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="checked" regexp="^MESSAGE sip:participating@mcx\.example\.org SIP/2\.0"/>
      <ereg search_in="hdr" header="Accept-Contact:" check_it="true" assign_to="checked" regexp="icsi-ref=.urn%3Aurn-7%3A3gpp-service\.ims\.icsi\.mcptt.;require;explicit"/>
      <ereg search_in="hdr" header="P-Preferred-Service:" check_it="true" assign_to="checked" regexp="urn:urn-7:3gpp-service\.ims\.icsi\.mcptt"/>
      <ereg search_in="hdr" header="P-Preferred-Identity:" check_it="true" assign_to="checked" regexp="sip:alice@ims\.example\.org"/>
      <ereg search_in="body" check_it="true" assign_to="checked" regexp="mcpttURI>sip:alice@mcx\.example\.org"/>
      <ereg search_in="body" check_it="true" assign_to="checked" regexp=">00000199[fF]907"/>
      <ereg search_in="body" check_it="true" assign_to="checked,status" regexp="[^/]mbm?s-[a-z-]*status>([a-z-]+)"/>
      <ereg search_in="body" assign_to="checked,session" regexp="session-id>sip:([a-z0-9]+)@"/>
      <log message="[$status] [$session]"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
</scenario>
