name: client_server_published
description: The client-server system (Model I), as its paper's equations have it.
citation: >-
  Yusuf, Sanusi and Ibrahim (2024). Performance analysis of client-server distributed system using
  Gumbel-Hougaard family Copula. International Journal of Reliability and Safety.
# The printed equations feed every state from the first alone, and do not conserve probability.
parameters:
  v0: {default: 0.05, min: 0, description: added balancer failure rate after one failure}
  v1: {default: 0.055, min: 0, description: client failure rate}
  v2: {default: 0.06, min: 0, description: server failure rate}
  v3: {default: 0.065, min: 0, description: load balancer failure rate}
  h: {default: 1, min: 0, description: repair rate of a partial failure}
  copula: {default: 1, min: 0, max: 1, description: 1 for copula repair and 0 for general repair}
  x: {default: 1, min: 0, description: elapsed repair time in the copula}
  phi: {default: 1, min: 0, description: general repair rate of a total failure}
  theta: {default: 1, min: 0, description: copula dependence; 1 is independence}
  J1: {default: 1, min: 0, description: revenue per unit of up time}
  J2: {default: 0.01, min: 0, description: service cost per unit of time}
let:
  eps: copula * gumbel_hougaard(x, phi, theta) + (1 - copula) * phi
  A: 6 * v1 * (v2 + 3 * v1 * v3)
  B: 6 * v2 * (v3 + 3 * v1 * v2)
states:
  up: [sound, clients1, clients2, servers1, servers2, server_then_client, client_then_server]
  down: [clients_down, servers_down, balancer_down]
transitions:
  - {from: sound, to: clients1, rate: 3 * v1}
  - {from: sound, to: clients2, rate: A}
  - {from: sound, to: servers1, rate: 3 * v3}
  - {from: sound, to: servers2, rate: B}
  - {from: sound, to: server_then_client, rate: 9 * v1 * v3}
  - {from: sound, to: client_then_server, rate: 9 * v1 * v2}
  - {from: sound, to: clients_down, rate: v1 * A}
  - {from: sound, to: servers_down, rate: v2 * B}
  - {from: sound, to: balancer_down, rate: v3 + 3 * v0 * v1 + 3 * v0 * v3}
  - {from: clients1, to: sound, rate: h, event: repair}
  - {from: servers1, to: sound, rate: h, event: repair}
  - {from: clients_down, to: sound, rate: eps, event: restoration}
  - {from: servers_down, to: sound, rate: eps, event: restoration}
  - {from: balancer_down, to: sound, rate: eps, event: restoration}
outflow:
  sound: 3 * v1 + 3 * v2 + v3
  clients1: v0 + 2 * v1 + 3 * v2 + h
  clients2: v1 + 2 * h
  servers1: v0 + 3 * v1 + 2 * v2 + h
  servers2: v2 + 2 * h
  server_then_client: 2 * v1 + h
  client_then_server: 2 * v2 + h
rewards:
  profit:
    - {in: up, rate: J1}
    - {rate: -J2}
