parameters: {valve_du: 2000 FIT, valve_test: 1 year}
components:
  groups:
    logic: {failure: 500 FIT, hidden_failure: 10 FIT, mttr: 8 h, test_interval: 2 years, first_test: 1 year}
    valve:
      hidden_failure: valve_du
      restored_by_test: true
      test_interval: valve_test
      proof_test_coverage: 90 %
      overhaul_interval: 4 years
