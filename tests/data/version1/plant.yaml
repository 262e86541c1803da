parameters: {lambda: 1e-3, mu: 0.1}
components:
  groups:
    pump: {count: 2, needed: 1, spares: warm, standby_failure: 1e-4, switch: 0.98, coverage: 0.99,
           recovery: 2, common_cause: 0.02, failure: lambda, repair: mu, rebuild_success: 0.9,
           crew: fitters, priority: 0}
    valve: {failure: 1e-5, hidden_failure: 1e-6, hidden_common_cause: 0.1, test_coverage: 0.9,
            restored_by_test: true, repair: mu, crews: 1}
  crews: {fitters: 1}
  structure: pump and valve
  fail_while_down: false
  test_interval: 8760
