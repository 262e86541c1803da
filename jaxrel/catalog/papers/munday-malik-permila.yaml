notes:
  - The paper has no result table, and the parameter values here are this project's choice.
  - Equations 5 and 6 hold once mu_2 is 1/theta and the first factor of mu'_1 is (alpha0 + beta).
  - Figure 5 takes alpha0 = 0 as the system with no repair limit.
tables: {}
figures:
  2:
    title: MTTF against the hardware failure rate
    experiment: munday_failure_rate
    measure: mttf
  3:
    title: Availability against the hardware failure rate
    experiment: munday_failure_rate
    measure: steady_availability
  4:
    title: Profit against the hardware failure rate
    experiment: munday_failure_rate
    measure: steady_profit
  5:
    title: Profit gained by the repair limit
    experiment: munday_repair_limit
    measure: steady_profit
    difference: [with_limit, no_limit]
