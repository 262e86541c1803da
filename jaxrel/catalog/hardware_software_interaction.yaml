name: hardware_software_interaction
description: Hardware and software that fail on their own, and through each other.
citation: >-
  Zhu and Pham (2019). A Novel System Reliability Modeling of Hardware, Software, and Interactions
  of Hardware and Software. Mathematics 7, 1049.
parameters:
  lambda1: {default: 0.07, min: 0, description: hardware degradation rate}
  lambda2: {default: 0, min: 0, description: rate from unrecoverable to aborted}
  lambda3: {default: 0, min: 0, description: rate from unrecoverable to hardware failure}
  lambda4: {default: 0.02, min: 0, description: rate from unrecoverable to software-induced failure}
  lambda5: {default: 0, min: 0, description: rate from recoverable to hardware failure}
  lambda6: {default: 0.01, min: 0, description: rate from recoverable to software-induced failure}
  lambda7: {default: 0, min: 0, description: rate from undetected to hardware failure}
  lambda8: {default: 0.03, min: 0, description: rate from undetected to software-induced failure}
  lambda9: {default: 0.04, min: 0, description: rate from undetected to hardware-induced failure}
  mu1: {default: 0.05, min: 0, description: repair rate of an unrecoverable fault}
  mu2: {default: 0.06, min: 0, description: repair rate of a recoverable fault}
  p1: {default: 0.3, min: 0, max: 1, description: chance that a fault is detected}
  p2: {default: 0.2, min: 0, max: 1, description: chance that software recovers a detected fault}
  lambda_hw: {default: 0.006, min: 0, description: Weibull coefficient of the hardware}
  beta: {default: 1.09, min: 0, description: Weibull shape of the hardware}
  a: {default: 30, min: 0, description: expected number of software faults}
  b: {default: 0.001, min: 0, description: software fault detection rate}
  x: {default: 10, min: 0, description: time for which the software was tested}
# The paper's states 0, 1a to 1c, and 2a to 2d.
states:
  up: [sound, unrecoverable, recoverable, undetected]
  down: [aborted, hardware, software_induced_hardware, hardware_induced_software]
transitions:
  - {from: sound, to: unrecoverable, rate: lambda1 * p1 * (1 - p2)}
  - {from: sound, to: recoverable, rate: lambda1 * p1 * p2}
  - {from: sound, to: undetected, rate: lambda1 * (1 - p1)}
  - {from: unrecoverable, to: sound, rate: mu1, event: repair}
  - {from: unrecoverable, to: aborted, rate: lambda2}
  - {from: unrecoverable, to: hardware, rate: lambda3}
  - {from: unrecoverable, to: software_induced_hardware, rate: lambda4}
  - {from: recoverable, to: sound, rate: mu2, event: recovery}
  - {from: recoverable, to: hardware, rate: lambda5}
  - {from: recoverable, to: software_induced_hardware, rate: lambda6}
  - {from: undetected, to: hardware, rate: lambda7}
  - {from: undetected, to: software_induced_hardware, rate: lambda8}
  - {from: undetected, to: hardware_induced_software, rate: lambda9}
hazards:
  hardware: lambda_hw * t^beta
  software: goel_okumoto(t, a, b, x)
