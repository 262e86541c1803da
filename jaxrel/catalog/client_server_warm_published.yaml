name: client_server_warm_published
description: The warm standby system (Model II), as its paper's equations have it.
citation: >-
  Yusuf, Sanusi and Ibrahim (2024). Performance analysis of client-server distributed system using
  Gumbel-Hougaard family Copula. International Journal of Reliability and Safety.
# The printed equations feed every state from the first alone, and do not conserve probability.
parameters:
  v1: {default: 0.05, min: 0, description: client failure rate}
  v2: {default: 0.055, min: 0, description: server failure rate}
  v3: {default: 0.06, min: 0, description: load balancer failure rate}
  v4: {default: 0.065, min: 0, description: switch failure rate}
  delta1: {default: 0.04, min: 0, description: failure rate of a standby client}
  delta2: {default: 0.045, min: 0, description: failure rate of a standby server}
  h: {default: 1, min: 0, description: repair rate of a partial failure}
  copula: {default: 1, min: 0, max: 1, description: 1 for copula repair and 0 for general repair}
  x: {default: 1, min: 0, description: elapsed repair time in the copula}
  phi: {default: 1, min: 0, description: general repair rate of a total failure}
  theta: {default: 1, min: 0, description: copula dependence; 1 is independence}
  J1: {default: 1, min: 0, description: revenue per unit of up time}
  J2: {default: 0.01, min: 0, description: service cost per unit of time}
let:
  eps: copula * gumbel_hougaard(x, phi, theta) + (1 - copula) * phi
  a: v1 + 2 * delta1
  b: v2 + 2 * delta2
  c: v1 + delta1
  d: v2 + delta2
  up_inflows: a + c * a + b + d * b + 2 * a * b + c * a * b + d * a * b
states:
  up: [sound, clients1, clients2, servers1, servers2, server_then_client, clients2_servers1,
    client_then_server, clients1_servers2]
  down: [clients_down, servers_down, balancer_down, switch_down]
transitions:
  - {from: sound, to: clients1, rate: a}
  - {from: sound, to: clients2, rate: c * a}
  - {from: sound, to: servers1, rate: b}
  - {from: sound, to: servers2, rate: d * b}
  - {from: sound, to: server_then_client, rate: a * b}
  - {from: sound, to: clients2_servers1, rate: c * a * b}
  - {from: sound, to: client_then_server, rate: a * b}
  - {from: sound, to: clients1_servers2, rate: d * a * b}
  - {from: sound, to: clients_down, rate: v1 * c * a * (1 + b)}
  - {from: sound, to: servers_down, rate: v2 * d * b * (1 + a)}
  - {from: sound, to: balancer_down, rate: v3 * (1 + a + b)}
  - {from: sound, to: switch_down, rate: v4 * (1 + up_inflows)}
  - {from: clients1, to: sound, rate: h, event: repair}
  - {from: servers1, to: sound, rate: h, event: repair}
  - {from: clients_down, to: sound, rate: eps, event: restoration}
  - {from: servers_down, to: sound, rate: eps, event: restoration}
  - {from: balancer_down, to: sound, rate: eps, event: restoration}
  - {from: switch_down, to: sound, rate: eps, event: restoration}
outflow:
  sound: v3 + v4 + a + b
  clients1: v3 + v4 + c + b + h
  clients2: v1 + v4 + 2 * h
  servers1: v3 + v4 + d + a + h
  servers2: v2 + v4 + 2 * h
  server_then_client: c + v4 + h
  clients2_servers1: v1 + v4 + 2 * h
  client_then_server: d + v4 + h
  clients1_servers2: v2 + v4 + 2 * h
rewards:
  profit:
    - {in: up, rate: J1}
    - {rate: -J2}
