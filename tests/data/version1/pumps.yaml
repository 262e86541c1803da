name: pumps
description: Two pumps in parallel.
citation: None.
time_unit: h
constants: {n: 2}
parameters:
  lambda: 1e-3
  mu: {default: 1/8, min: 0, max: 10, unit: 1/h, description: repair rate}
  c: 0.99
let: {first: n * lambda}
states: {up: [both, one], down: [none]}
initial: {both: 0.75, one: 0.25}
transitions:
  - {from: both, to: one, rate: first, probability: c}
  - {from: both, to: none, rate: first, probability: 1 - c}
  - {from: one, to: none, rate: lambda}
  - {from: one, to: both, rate: mu, event: repair}
  - {from: none, to: one, event: rebuild}
durations:
  rebuild: {law: erlang, stages: 2, mean: 24, restart: true}
rewards:
  profit: [{in: up, rate: 100}, {per: repair, amount: -500}, {rate: -1}]
