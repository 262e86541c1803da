<opsa-mef><define-fault-tree name="cooling">
  <define-gate name="lost"><and><basic-event name="pump"/><basic-event name="valve"/></and></define-gate>
  <define-parameter name="rate" unit="hours-1"><float value="1e-5"/></define-parameter>
  <define-basic-event name="pump">
    <exponential><parameter name="rate"/><system-mission-time/></exponential>
  </define-basic-event>
  <define-basic-event name="valve">
    <lognormal-deviate><float value="1e-3"/><float value="3"/><float value="0.95"/></lognormal-deviate>
  </define-basic-event>
</define-fault-tree></opsa-mef>
