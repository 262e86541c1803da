name: max_repair_time
description: A computer with cold standby hardware, which is replaced if not repaired in time.
citation: >-
  Munday, Malik and Permila. Stochastic Modelling of a Computer System with Hardware Redundancy
  Subject to Maximum Repair Time.
# The paper gives its values only in its figures, so these defaults are this project's choice.
parameters:
  a: {default: 0.6, min: 0, max: 1, description: share of failures that are in hardware}
  lambda1: {default: 0.02, min: 0, description: hardware failure rate}
  lambda2: {default: 0.005, min: 0, description: software failure rate}
  alpha0: {default: 1.2, min: 0, description: rate of reaching the repair limit}
  alpha: {default: 2, min: 0, description: hardware repair rate}
  theta: {default: 5, min: 0, description: software upgrade rate}
  beta: {default: 3, min: 0, description: hardware replacement rate}
  K0: {default: 15000, min: 0, description: revenue per unit of up time}
  K1: {default: 1000, min: 0, description: cost rate of repairing}
  K2: {default: 700, min: 0, description: cost rate of upgrading}
  K3: {default: 1500, min: 0, description: cost of a repair}
  K4: {default: 1200, min: 0, description: cost of an upgrade}
  K5: {default: 500, min: 0, description: cost rate of replacing}
  K6: {default: 600, min: 0, description: cost of a replacement}
let:
  hardware: a * lambda1
  software: (1 - a) * lambda2
# A state names the server's job, then the failure that waits for it. "late" means that the repair
# limit passed while the system was down. The paper numbers them 0, 1, 3 and 2, 4 to 9.
states:
  up: [sound, repair, replace]
  down: [upgrade, repair_hw, repair_sw, replace_hw, replace_sw, late_replace_sw, late_replace_hw]
transitions:
  - {from: sound, to: repair, rate: hardware}
  - {from: repair, to: repair_hw, rate: hardware}
  - {from: replace, to: replace_hw, rate: hardware}
  - {from: sound, to: upgrade, rate: software}
  - {from: repair, to: repair_sw, rate: software}
  - {from: replace, to: replace_sw, rate: software}
  - {from: repair, to: replace, rate: alpha0, event: repair_limit}
  - {from: repair_hw, to: late_replace_hw, rate: alpha0, event: repair_limit}
  - {from: repair_sw, to: late_replace_sw, rate: alpha0, event: repair_limit}
  - {from: repair, to: sound, rate: alpha, event: repair}
  - {from: repair_hw, to: repair, rate: alpha, event: repair}
  - {from: repair_sw, to: upgrade, rate: alpha, event: repair}
  - {from: upgrade, to: sound, rate: theta, event: upgrade}
  - {from: replace, to: sound, rate: beta, event: replacement}
  - {from: replace_hw, to: repair, rate: beta, event: replacement}
  - {from: replace_sw, to: upgrade, rate: beta, event: replacement}
  - {from: late_replace_sw, to: upgrade, rate: beta, event: replacement}
  - {from: late_replace_hw, to: repair, rate: beta, event: replacement}
rewards:
  busy_repair: [{in: [repair, repair_hw, repair_sw], rate: 1}]
  busy_upgrade: [{in: upgrade, rate: 1}]
  busy_replacement:
    - {in: [replace, replace_hw, replace_sw, late_replace_sw, late_replace_hw], rate: 1}
  repairs: [{per: repair, amount: 1}]
  upgrades: [{per: upgrade, amount: 1}]
  replacements: [{per: replacement, amount: 1}]
  profit:
    - {in: up, rate: K0}
    - {in: [repair, repair_hw, repair_sw], rate: -K1}
    - {in: upgrade, rate: -K2}
    - {per: repair, amount: -K3}
    - {per: upgrade, amount: -K4}
    - {in: [replace, replace_hw, replace_sw, late_replace_sw, late_replace_hw], rate: -K5}
    - {per: replacement, amount: -K6}
