description: "Zhu and Pham, Figure 3: reliability with and without the interactions."
model: hardware_software_interaction
measures: [reliability, mttf]
times: {linspace: [0, 100, 101]}
scenarios:
  with_interactions: {}
  without_interactions: {lambda1: 0}
