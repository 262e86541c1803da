notes:
  - The paper has no result table.
  - Figure 2 is left out. It needs the parameters of Teng et al. (2006), which the paper does not give.
tables: {}
figures:
  3:
    title: Reliability with and without the interactions
    experiment: zhu_interactions
    measure: reliability
  4:
    title: Reliability with lambda1 at 0.7 and at 0.01
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, lambda1_high, lambda1_low]}
  5:
    title: Reliability with lambda4 at 0.1 and at 0.01
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, lambda4_high, lambda4_low]}
  6:
    title: Reliability with lambda6 at 0.1 and at 0.001
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, lambda6_high, lambda6_low]}
  7:
    title: Reliability with lambda8 at 0.3 and at 0.01
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, lambda8_high, lambda8_low]}
  8:
    title: Reliability with lambda9 at 0.4 and at 0.01
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, lambda9_high, lambda9_low]}
  9:
    title: Reliability with mu1 at 0.5 and at 0.005
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, mu1_high, mu1_low]}
  10:
    title: Reliability with mu2 at 0.6 and at 0.006
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, mu2_high, mu2_low]}
  11:
    title: Reliability with p1 at 0.8 and at 0.03
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, p1_high, p1_low]}
  12:
    title: Reliability with p2 at 0.8 and at 0.05
    experiment: zhu_parameter_sets
    measure: reliability
    select: {scenario: [initial, p2_high, p2_low]}
