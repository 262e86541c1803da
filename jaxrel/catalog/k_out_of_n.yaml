name: k_out_of_n
description: n identical units, of which k must work, with a set number of repair crews.
time_unit: h
constants: {n: 3, k: 2, crews: 1}
parameters:
  lambda: {default: 1e-4, min: 0, unit: 1/h, description: failure rate of one unit}
  mu: {default: 1/24, min: 0, unit: 1/h, description: repair rate of one crew}
  beta: {default: 0, min: 0, max: 1, description: share of failures with a common cause}
components:
  groups:
    unit: {count: n, needed: k, failure: lambda, repair: mu, crews: crews, common_cause: beta}
rewards:
  repairs: [{per: unit_repair, amount: 1}]
