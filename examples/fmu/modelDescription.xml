<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="tank" instantiationToken="{tank}">
  <CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions>
    <Unit name="m"/>
    <Unit name="m2"/>
    <Unit name="m3/s"/>
    <Unit name="m2.5/s"/>
  </UnitDefinitions>
  <DefaultExperiment startTime="0" stopTime="120" stepSize="0.5"/>
  <ModelVariables>
    <Float64 name="time" valueReference="4" causality="independent"/>
    <Float64 name="area" valueReference="0" causality="parameter" variability="fixed" start="1" min="0" unit="m2" description="Cross-section"/>
    <Float64 name="valve.c" valueReference="1" causality="parameter" variability="fixed" start="0.1" min="0" unit="m2.5/s" description="Discharge coefficient"/>
    <Float64 name="level" valueReference="2" causality="output" initial="exact" start="1" unit="m"/>
    <Float64 name="inflow" valueReference="3" causality="input" start="0" unit="m3/s"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2"/>
  </ModelStructure>
</fmiModelDescription>
