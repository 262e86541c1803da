notes:
  - The equations do not conserve probability. Their availability grows without bound.
  - No cell of Table 4 follows from the equations, and some of its columns are not monotone.
tables:
  2: isa_availability
  3: isa_reliability
  4: isa_mttf
  5: isa_profit
figures:
  3:
    title: Availability
    experiment: isa_availability
    measure: availability
  4:
    title: Reliability
    experiment: isa_reliability
    measure: reliability
  5:
    title: MTTF against each failure rate
    experiment: isa_mttf
    measure: mttf
  6:
    title: Profit
    experiment: isa_profit
    measure: cumulative_profit
