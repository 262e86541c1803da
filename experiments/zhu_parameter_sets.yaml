description: "Zhu and Pham, Figures 4-12: reliability for the 19 parameter sets of Table 1."
model: hardware_software_interaction
measures: [reliability, mttf]
times: {linspace: [0, 100, 101]}
scenarios:
  initial: {}
  lambda1_high: {lambda1: 0.7}
  lambda1_low: {lambda1: 0.01}
  lambda4_high: {lambda4: 0.1}
  lambda4_low: {lambda4: 0.01}
  lambda6_high: {lambda6: 0.1}
  lambda6_low: {lambda6: 0.001}
  lambda8_high: {lambda8: 0.3}
  lambda8_low: {lambda8: 0.01}
  lambda9_high: {lambda9: 0.4}
  lambda9_low: {lambda9: 0.01}
  mu1_high: {mu1: 0.5}
  mu1_low: {mu1: 0.005}
  mu2_high: {mu2: 0.6}
  mu2_low: {mu2: 0.006}
  p1_high: {p1: 0.8}
  p1_low: {p1: 0.03}
  p2_high: {p2: 0.8}
  p2_low: {p2: 0.05}
