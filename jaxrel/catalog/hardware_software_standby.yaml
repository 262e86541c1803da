name: hardware_software_standby
description: Two hardware and two software units, one of each on standby.
citation: >-
  John, Sanusi, Yusuf and Modibbo (2023). Reliability Analysis of Multi-Hardware-Software System
  with Failure Interaction.
parameters:
  delta1: {default: 0.3, min: 0, description: hardware failure rate}
  eta1: {default: 0.9, min: 0, description: hardware repair rate}
  delta2: {default: 0.2, min: 0, description: software failure rate}
  eta2: {default: 0.6, min: 0, description: software repair rate}
  C0: {default: 25e6, min: 0, description: revenue per unit of up time}
  C1: {default: 550, min: 0, description: cost rate of hardware repair while up}
  C2: {default: 250, min: 0, description: cost rate of software repair while up}
  C3: {default: 1250, min: 0, description: cost rate of hardware repair while down}
  C4: {default: 700, min: 0, description: cost rate of software repair while down}
# A state lists the failed units in the order they failed; the last one is under repair.
# The order is that of the paper's states 0 to 10.
states:
  up: [sound, hw, sw, hw_sw, sw_hw]
  down: [hw_hw, sw_sw, hw_sw_sw, sw_hw_sw, hw_sw_hw, sw_hw_hw]
transitions:
  - {from: sound, to: hw, rate: delta1}
  - {from: hw, to: sound, rate: eta1, event: hardware_repair}
  - {from: sw, to: sw_hw, rate: delta1}
  - {from: sw_hw, to: sw, rate: eta1, event: hardware_repair}
  - {from: hw, to: hw_hw, rate: delta1}
  - {from: hw_hw, to: hw, rate: eta1, event: hardware_repair}
  - {from: hw_sw, to: hw_sw_hw, rate: delta1}
  - {from: hw_sw_hw, to: hw_sw, rate: eta1, event: hardware_repair}
  - {from: sw_hw, to: sw_hw_hw, rate: delta1}
  - {from: sw_hw_hw, to: sw_hw, rate: eta1, event: hardware_repair}
  - {from: sound, to: sw, rate: delta2}
  - {from: sw, to: sound, rate: eta2, event: software_repair}
  - {from: hw, to: hw_sw, rate: delta2}
  - {from: hw_sw, to: hw, rate: eta2, event: software_repair}
  - {from: sw, to: sw_sw, rate: delta2}
  - {from: sw_sw, to: sw, rate: eta2, event: software_repair}
  - {from: hw_sw, to: hw_sw_sw, rate: delta2}
  - {from: hw_sw_sw, to: hw_sw, rate: eta2, event: software_repair}
  - {from: sw_hw, to: sw_hw_sw, rate: delta2}
  - {from: sw_hw_sw, to: sw_hw, rate: eta2, event: software_repair}
rewards:
  busy_hardware_partial: [{in: [hw, sw_hw], rate: 1}]
  busy_software_partial: [{in: [sw, hw_sw], rate: 1}]
  busy_hardware_complete: [{in: [hw_hw, hw_sw_hw, sw_hw_hw], rate: 1}]
  busy_software_complete: [{in: [sw_sw, hw_sw_sw, sw_hw_sw], rate: 1}]
  profit:
    - {in: up, rate: C0}
    - {in: [hw, sw_hw], rate: -C1}
    - {in: [sw, hw_sw], rate: -C2}
    - {in: [hw_hw, hw_sw_hw, sw_hw_hw], rate: -C3}
    - {in: [sw_sw, hw_sw_sw, sw_hw_sw], rate: -C4}
