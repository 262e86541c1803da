name: client_server
description: Three clients, three servers and a load balancer (Model I).
citation: >-
  Yusuf, Sanusi and Ibrahim (2024). Performance analysis of client-server distributed system using
  Gumbel-Hougaard family Copula. International Journal of Reliability and Safety.
# This project's reading of the paper's words. client_server_published has its equations.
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
# An up state counts the failed clients and servers.
states:
  up: [sound, servers1, servers2, clients1, clients1_servers1, clients1_servers2, clients2,
    clients2_servers1, clients2_servers2]
  down: [clients_down, servers_down, balancer_down]
transitions:
  - {from: sound, to: clients1, rate: 3 * v1}
  - {from: sound, to: servers1, rate: 3 * v2}
  - {from: sound, to: balancer_down, rate: v3}
  - {from: servers1, to: clients1_servers1, rate: 3 * v1}
  - {from: servers1, to: servers2, rate: 2 * v2}
  - {from: servers1, to: balancer_down, rate: v3 + v0}
  - {from: servers1, to: sound, rate: h, event: server_repair}
  - {from: servers2, to: clients1_servers2, rate: 3 * v1}
  - {from: servers2, to: servers_down, rate: v2}
  - {from: servers2, to: balancer_down, rate: v3}
  - {from: servers2, to: servers1, rate: 2 * h, event: server_repair}
  - {from: clients1, to: clients2, rate: 2 * v1}
  - {from: clients1, to: clients1_servers1, rate: 3 * v2}
  - {from: clients1, to: balancer_down, rate: v3 + v0}
  - {from: clients1, to: sound, rate: h, event: client_repair}
  - {from: clients1_servers1, to: clients2_servers1, rate: 2 * v1}
  - {from: clients1_servers1, to: clients1_servers2, rate: 2 * v2}
  - {from: clients1_servers1, to: balancer_down, rate: v3}
  - {from: clients1_servers1, to: servers1, rate: h, event: client_repair}
  - {from: clients1_servers1, to: clients1, rate: h, event: server_repair}
  - {from: clients1_servers2, to: clients2_servers2, rate: 2 * v1}
  - {from: clients1_servers2, to: servers_down, rate: v2}
  - {from: clients1_servers2, to: balancer_down, rate: v3}
  - {from: clients1_servers2, to: servers2, rate: h, event: client_repair}
  - {from: clients1_servers2, to: clients1_servers1, rate: 2 * h, event: server_repair}
  - {from: clients2, to: clients_down, rate: v1}
  - {from: clients2, to: clients2_servers1, rate: 3 * v2}
  - {from: clients2, to: balancer_down, rate: v3}
  - {from: clients2, to: clients1, rate: 2 * h, event: client_repair}
  - {from: clients2_servers1, to: clients_down, rate: v1}
  - {from: clients2_servers1, to: clients2_servers2, rate: 2 * v2}
  - {from: clients2_servers1, to: balancer_down, rate: v3}
  - {from: clients2_servers1, to: clients1_servers1, rate: 2 * h, event: client_repair}
  - {from: clients2_servers1, to: clients2, rate: h, event: server_repair}
  - {from: clients2_servers2, to: clients_down, rate: v1}
  - {from: clients2_servers2, to: servers_down, rate: v2}
  - {from: clients2_servers2, to: balancer_down, rate: v3}
  - {from: clients2_servers2, to: clients1_servers2, rate: 2 * h, event: client_repair}
  - {from: clients2_servers2, to: clients2_servers1, rate: 2 * h, event: server_repair}
  - {from: clients_down, to: sound, rate: eps, event: restoration}
  - {from: servers_down, to: sound, rate: eps, event: restoration}
  - {from: balancer_down, to: sound, rate: eps, event: restoration}
rewards:
  profit:
    - {in: up, rate: J1}
    - {rate: -J2}
