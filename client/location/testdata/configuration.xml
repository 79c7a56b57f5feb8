<?xml version="1.0" encoding="UTF-8"?>
<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
  <Configuration ConfigScope="Full">
    <NonEmergencyLocationInformation>
      <ServingEcgi/>
      <MbmsSaId/>
      <minimumIntervalLength>30</minimumIntervalLength>
    </NonEmergencyLocationInformation>
    <EmergencyLocationInformation>
      <NeighbouringEcgi/>
      <NeighbouringEcgi/>
      <MbsfnArea/>
      <GeographicalCoordinate/>
      <minimumIntervalLength>2</minimumIntervalLength>
    </EmergencyLocationInformation>
    <TriggeringCriteria>
      <CellChange>
        <AnyCellChange TriggerId="1"/>
        <EnterSpecificCell TriggerId="2">9990700001101000101011001111000100</EnterSpecificCell>
        <ExitSpecificCell TriggerId="3">9990700001101000101011001111000100</ExitSpecificCell>
      </CellChange>
      <TrackingAreaChange>
        <AnyTrackingAreaChange TriggerId="4"/>
        <EnterSpecificTrackingArea TriggerId="5">3104100000000010100001</EnterSpecificTrackingArea>
        <ExitSpecificTrackingArea TriggerId="6">3104100000000010100001</ExitSpecificTrackingArea>
      </TrackingAreaChange>
      <PlmnChange>
        <AnyPlmnChange TriggerId="7"/>
        <EnterSpecificPlmn TriggerId="8">001001</EnterSpecificPlmn>
        <ExitSpecificPlmn TriggerId="9">001001</ExitSpecificPlmn>
      </PlmnChange>
      <MbmsSaChange>
        <AnyMbmsSaChange TriggerId="10"/>
        <EnterSpecificMbmsSa TriggerId="11">65535</EnterSpecificMbmsSa>
        <ExitSpecificMbmsSa TriggerId="12">65535</ExitSpecificMbmsSa>
      </MbmsSaChange>
      <MbsfnAreaChange>
        <EnterSpecificMbsfnArea TriggerId="14">255</EnterSpecificMbsfnArea>
        <ExitSpecificMbsfnArea TriggerId="15">255</ExitSpecificMbsfnArea>
        <anyExt>
          <AnyMbsfnAreaChange TriggerId="13"/>
        </anyExt>
      </MbsfnAreaChange>
      <PeriodicReport TriggerId="16">300</PeriodicReport>
      <TravelledDistance TriggerId="17">500</TravelledDistance>
      <McpttSignallingEvent>
        <InitialLogOn TriggerId="18"/>
        <GroupCallNonEmergency TriggerId="19"/>
        <PrivateCallNonEmergency TriggerId="20"/>
        <LocationConfigurationReceived TriggerId="21"/>
        <anyExt>
          <FunctionalAliasActivation TriggerId="22"/>
        </anyExt>
      </McpttSignallingEvent>
      <GeographicalAreaChange>
        <AnyAreaChange TriggerId="23"/>
        <EnterSpecificAreaType TriggerId="24">
          <GeographicalArea>
            <PolygonArea>
              <Corner>
                <longitude>
                  <threebytes>1</threebytes>
                </longitude>
                <latitude type="Normal">
                  <threebytes>2</threebytes>
                </latitude>
              </Corner>
              <Corner>
                <longitude>
                  <threebytes>3</threebytes>
                </longitude>
                <latitude type="Normal">
                  <threebytes>4</threebytes>
                </latitude>
              </Corner>
              <Corner>
                <longitude>
                  <threebytes>16777215</threebytes>
                </longitude>
                <latitude type="Normal">
                  <threebytes>8388608</threebytes>
                </latitude>
              </Corner>
            </PolygonArea>
          </GeographicalArea>
        </EnterSpecificAreaType>
        <ExitSpecificAreaType TriggerId="25">
          <GeographicalArea>
            <EllipsoidArcArea>
              <Center>
                <longitude>
                  <threebytes>5</threebytes>
                </longitude>
                <latitude type="Normal">
                  <threebytes>6</threebytes>
                </latitude>
              </Center>
              <Radius>200</Radius>
              <OffsetAngle>45</OffsetAngle>
              <IncludedAngle>89</IncludedAngle>
            </EllipsoidArcArea>
          </GeographicalArea>
        </ExitSpecificAreaType>
      </GeographicalAreaChange>
    </TriggeringCriteria>
    <anyExt>
      <EmergencyTriggeringCriteria>
        <PeriodicReport TriggerId="26">10</PeriodicReport>
        <GeographicalAreaChange/>
      </EmergencyTriggeringCriteria>
    </anyExt>
  </Configuration>
</location-info>
