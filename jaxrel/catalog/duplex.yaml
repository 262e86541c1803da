name: duplex
description: Two units in parallel, one repair crew.
time_unit: h
parameters:
  lambda: {default: 1e-4, min: 0, unit: 1/h, description: failure rate of one unit}
  mu: {default: 0.125, min: 0, unit: 1/h, description: repair rate}
  coverage: {default: 0.99, min: 0, max: 1, description: chance that the first failure is survived}
  callout: {default: 500, description: cost of one repair}
let:
  first_failure: 2 * lambda
states:
  up: [both, one]
  down: [none]
initial: both
transitions:
  - {from: both, to: one, rate: coverage * first_failure}
  - {from: both, to: none, rate: (1 - coverage) * first_failure}
  - {from: one, to: none, rate: lambda}
  - {from: one, to: both, rate: mu, event: repair}
  - {from: none, to: one, rate: mu, event: repair}
rewards:
  profit:
    - {in: up, rate: 100}
    - {per: repair, amount: -callout}
