notes:
  - The equations of both models do not conserve probability.
  - By Model I's equations MTTF rises with v3. Table 5 prints that column in reverse order, and
    Table 6 with the opposite sign.
  - Table 12 disagrees in three cells, and Table 13 in its v4 and delta1 columns.
  - Tables 9 to 11 lie within 0.007 of Model II's equations, and Tables 14 and 15 carry that gap
    over time. Its cause is unknown. Table 14 also repeats a column.
tables:
  2: yusuf1_availability
  3: yusuf1_availability
  4: yusuf1_reliability
  5: yusuf1_mttf
  6: yusuf1_mttf
  7: yusuf1_profit
  8: yusuf1_profit
  9: yusuf2_availability
  10: yusuf2_availability
  11: yusuf2_reliability
  12: yusuf2_mttf
  13: yusuf2_mttf
  14: yusuf2_profit
  15: yusuf2_profit
figures:
  3:
    title: Model I, availability under copula repair
    experiment: yusuf1_availability
    measure: availability
    select: {scenario: copula_repair}
  4:
    title: Model I, availability under general repair
    experiment: yusuf1_availability
    measure: availability
    select: {scenario: general_repair}
  5:
    title: Model I, reliability
    experiment: yusuf1_reliability
    measure: reliability
  6:
    title: Model I, MTTF
    experiment: yusuf1_mttf
    measure: mttf
  7:
    title: Model I, sensitivity of MTTF
    experiment: yusuf1_mttf
    measure: d_mttf
  8:
    title: Model I, profit under copula repair
    experiment: yusuf1_profit
    measure: cumulative_profit
    select: {scenario: copula_repair}
  9:
    title: Model I, profit under general repair
    experiment: yusuf1_profit
    measure: cumulative_profit
    select: {scenario: general_repair}
  11:
    title: Model II, availability under copula repair
    experiment: yusuf2_availability
    measure: availability
    select: {scenario: copula_repair}
  12:
    title: Model II, availability under general repair
    experiment: yusuf2_availability
    measure: availability
    select: {scenario: general_repair}
  13:
    title: Model II, reliability
    experiment: yusuf2_reliability
    measure: reliability
  14:
    title: Model II, MTTF
    experiment: yusuf2_mttf
    measure: mttf
  15:
    title: Model II, sensitivity of MTTF
    experiment: yusuf2_mttf
    measure: d_mttf
  16:
    title: Model II, profit under copula repair
    experiment: yusuf2_profit
    measure: cumulative_profit
    select: {scenario: copula_repair}
  17:
    title: Model II, profit under general repair
    experiment: yusuf2_profit
    measure: cumulative_profit
    select: {scenario: general_repair}
  models_availability:
    title: Model I against Model II, availability
    experiment: yusuf_models
    measure: availability
  models_profit:
    title: Model I against Model II, profit
    experiment: yusuf_models
    measure: cumulative_profit
