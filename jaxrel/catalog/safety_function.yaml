name: safety_function
description: An m-out-of-n voted safety function with proof tests; unavailability is PFDavg.
time_unit: h
# With instant_restoration 1, a test renews what it finds; with 0, that goes to repair.
constants: {m: 1, n: 2, instant_restoration: 0}
parameters:
  lambda_du: {default: 1e-6, min: 0, unit: 1/h, description: undetected dangerous failure rate}
  lambda_dd: {default: 5e-6, min: 0, unit: 1/h, description: detected dangerous failure rate}
  beta: {default: 0.05, min: 0, max: 1, description: common-cause share of undetected failures}
  beta_d: {default: 0.02, min: 0, max: 1, description: common-cause share of detected failures}
  mu: {default: 1/8, min: 0, unit: 1/h, description: repair rate of one channel}
  test_interval: {default: 8760, min: 0, unit: h, description: time between proof tests}
  test_coverage: {default: 1, min: 0, max: 1, description: chance that a test finds a failure}
  proof_test_coverage: {default: 1, min: 0, max: 1, description: share of failures that tests can find}
  overhaul_interval: {default: 0, min: 0, unit: h, description: time between overhauls; 0 for none}
components:
  groups:
    channel:
      count: n
      needed: m
      failure: lambda_dd
      common_cause: beta_d
      hidden_failure: lambda_du
      hidden_common_cause: beta
      test_coverage: test_coverage
      proof_test_coverage: proof_test_coverage
      restored_by_test: instant_restoration
      repair: mu
      crews: n
  test_interval: test_interval
  overhaul_interval: overhaul_interval
rewards:
  tests: [{per: proof_test, amount: 1}]
