name: workstation_network_published
description: The workstation network, as its paper's equations have it.
citation: >-
  Isa, Yusuf, Ali, Suleiman, Yusuf and Ismail (2022). Reliability Analysis of Multi-Workstation
  Computer Network Configured as Series-Parallel System via Gumbel-Hougaard Family Copula.
# The printed equations feed every state from the first alone, and do not conserve probability.
parameters:
  beta1: {default: 0.001, min: 0, description: workstation failure rate}
  beta2: {default: 0.002, min: 0, description: hub failure rate}
  beta3: {default: 0.003, min: 0, description: router failure rate}
  beta_h1: {default: 0.004, min: 0, description: rate of human error 1}
  beta_h2: {default: 0.005, min: 0, description: rate of human error 2}
  beta_h3: {default: 0.006, min: 0, description: rate of human error 3}
  h: {default: 1, min: 0, description: repair rate of a partial failure}
  copula: {default: 1, min: 0, max: 1, description: 1 for copula repair and 0 for general repair}
  x: {default: 1, min: 0, description: elapsed repair time in the copula}
  phi: {default: 1, min: 0, description: general repair rate of a total failure}
  theta: {default: 1, min: 0, description: copula dependence; 1 is independence}
  K1: {default: 1, min: 0, description: revenue per unit of up time}
  K2: {default: 0.1, min: 0, description: service cost per unit of time}
let:
  eps: copula * gumbel_hougaard(x, phi, theta) + (1 - copula) * phi
  S: 3 * beta1 + 2 * beta2 + beta3
  in5: beta3 + 12 * beta1 * beta2
  in6: 2 * beta2 * beta3
  in7: 3 * beta1 * beta3
  in8: 6 * beta1 * beta2 * beta3
states:
  up: [sound, workstation, hub, router, hub_router, workstation_router, workstation_hub_router]
  down: [workstations_down, hubs_down, routers_down, human_error1, human_error2, human_error3]
transitions:
  - {from: sound, to: workstation, rate: 3 * beta1}
  - {from: sound, to: hub, rate: 2 * beta2}
  - {from: sound, to: router, rate: in5}
  - {from: sound, to: hub_router, rate: in6}
  - {from: sound, to: workstation_router, rate: in7}
  - {from: sound, to: workstation_hub_router, rate: in8}
  - {from: sound, to: workstations_down, rate: 9 * beta1^2}
  - {from: sound, to: hubs_down, rate: 4 * beta2^2}
  - {from: sound, to: routers_down, rate: 6 * beta1 * beta2 * beta3^2}
  - {from: sound, to: human_error1, rate: beta_h1 * (1 + 3 * beta1)}
  - {from: sound, to: human_error2, rate: 2 * beta2 + beta_h2}
  - {from: sound, to: human_error3, rate: beta_h3 * (1 + in5 + in6 + in7 + in8)}
  - {from: workstation, to: sound, rate: h, event: repair}
  - {from: hub, to: sound, rate: h, event: repair}
  - {from: router, to: sound, rate: h, event: repair}
  - {from: workstations_down, to: sound, rate: eps, event: restoration}
  - {from: hubs_down, to: sound, rate: eps, event: restoration}
  - {from: routers_down, to: sound, rate: eps, event: restoration}
  - {from: human_error1, to: sound, rate: eps, event: restoration}
  - {from: human_error2, to: sound, rate: eps, event: restoration}
  - {from: human_error3, to: sound, rate: eps, event: restoration}
outflow:
  sound: S + beta_h1 + beta_h2 + beta_h3
  workstation: S + beta_h1 + h
  hub: S + beta_h2 + h
  router: beta_h3 + h
  hub_router: 3 * beta1 + beta_h3 + h
  workstation_router: 2 * beta2 + beta_h3 + h
  workstation_hub_router: beta3 + beta_h3 + h
rewards:
  profit:
    - {in: up, rate: K1}
    - {rate: -K2}
