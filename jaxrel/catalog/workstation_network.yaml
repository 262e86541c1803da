name: workstation_network
description: Workstations, hubs and routers with one spare each, and human error.
citation: >-
  Isa, Yusuf, Ali, Suleiman, Yusuf and Ismail (2022). Reliability Analysis of Multi-Workstation
  Computer Network Configured as Series-Parallel System via Gumbel-Hougaard Family Copula.
# This project's reading of the paper's words. workstation_network_published has its equations.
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
# An up state names the subsystems that have used their spare.
states:
  up: [sound, workstation, hub, router, workstation_hub, workstation_router, hub_router,
    workstation_hub_router]
  down: [workstations_down, hubs_down, routers_down, human_error1, human_error2, human_error3]
transitions:
  - {from: sound, to: workstation, rate: 3 * beta1}
  - {from: sound, to: hub, rate: 2 * beta2}
  - {from: sound, to: router, rate: beta3}
  - {from: sound, to: human_error1, rate: beta_h1}
  - {from: sound, to: human_error2, rate: beta_h2}
  - {from: sound, to: human_error3, rate: beta_h3}
  - {from: workstation, to: workstations_down, rate: 3 * beta1}
  - {from: workstation, to: sound, rate: h, event: workstation_repair}
  - {from: workstation, to: workstation_hub, rate: 2 * beta2}
  - {from: workstation, to: workstation_router, rate: beta3}
  - {from: workstation, to: human_error1, rate: beta_h1}
  - {from: workstation, to: human_error2, rate: beta_h2}
  - {from: workstation, to: human_error3, rate: beta_h3}
  - {from: hub, to: workstation_hub, rate: 3 * beta1}
  - {from: hub, to: hubs_down, rate: 2 * beta2}
  - {from: hub, to: sound, rate: h, event: hub_repair}
  - {from: hub, to: hub_router, rate: beta3}
  - {from: hub, to: human_error1, rate: beta_h1}
  - {from: hub, to: human_error2, rate: beta_h2}
  - {from: hub, to: human_error3, rate: beta_h3}
  - {from: router, to: workstation_router, rate: 3 * beta1}
  - {from: router, to: hub_router, rate: 2 * beta2}
  - {from: router, to: routers_down, rate: beta3}
  - {from: router, to: sound, rate: h, event: router_repair}
  - {from: router, to: human_error1, rate: beta_h1}
  - {from: router, to: human_error2, rate: beta_h2}
  - {from: router, to: human_error3, rate: beta_h3}
  - {from: workstation_hub, to: workstations_down, rate: 3 * beta1}
  - {from: workstation_hub, to: hub, rate: h, event: workstation_repair}
  - {from: workstation_hub, to: hubs_down, rate: 2 * beta2}
  - {from: workstation_hub, to: workstation, rate: h, event: hub_repair}
  - {from: workstation_hub, to: workstation_hub_router, rate: beta3}
  - {from: workstation_hub, to: human_error1, rate: beta_h1}
  - {from: workstation_hub, to: human_error2, rate: beta_h2}
  - {from: workstation_hub, to: human_error3, rate: beta_h3}
  - {from: workstation_router, to: workstations_down, rate: 3 * beta1}
  - {from: workstation_router, to: router, rate: h, event: workstation_repair}
  - {from: workstation_router, to: workstation_hub_router, rate: 2 * beta2}
  - {from: workstation_router, to: routers_down, rate: beta3}
  - {from: workstation_router, to: workstation, rate: h, event: router_repair}
  - {from: workstation_router, to: human_error1, rate: beta_h1}
  - {from: workstation_router, to: human_error2, rate: beta_h2}
  - {from: workstation_router, to: human_error3, rate: beta_h3}
  - {from: hub_router, to: workstation_hub_router, rate: 3 * beta1}
  - {from: hub_router, to: hubs_down, rate: 2 * beta2}
  - {from: hub_router, to: router, rate: h, event: hub_repair}
  - {from: hub_router, to: routers_down, rate: beta3}
  - {from: hub_router, to: hub, rate: h, event: router_repair}
  - {from: hub_router, to: human_error1, rate: beta_h1}
  - {from: hub_router, to: human_error2, rate: beta_h2}
  - {from: hub_router, to: human_error3, rate: beta_h3}
  - {from: workstation_hub_router, to: workstations_down, rate: 3 * beta1}
  - {from: workstation_hub_router, to: hub_router, rate: h, event: workstation_repair}
  - {from: workstation_hub_router, to: hubs_down, rate: 2 * beta2}
  - {from: workstation_hub_router, to: workstation_router, rate: h, event: hub_repair}
  - {from: workstation_hub_router, to: routers_down, rate: beta3}
  - {from: workstation_hub_router, to: workstation_hub, rate: h, event: router_repair}
  - {from: workstation_hub_router, to: human_error1, rate: beta_h1}
  - {from: workstation_hub_router, to: human_error2, rate: beta_h2}
  - {from: workstation_hub_router, to: human_error3, rate: beta_h3}
  - {from: workstations_down, to: sound, rate: eps, event: restoration}
  - {from: hubs_down, to: sound, rate: eps, event: restoration}
  - {from: routers_down, to: sound, rate: eps, event: restoration}
  - {from: human_error1, to: sound, rate: eps, event: restoration}
  - {from: human_error2, to: sound, rate: eps, event: restoration}
  - {from: human_error3, to: sound, rate: eps, event: restoration}
rewards:
  profit:
    - {in: up, rate: K1}
    - {rate: -K2}
