description: "John et al., Table 5: availability, MTTF and profit against the software repair rate."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
grid:
  eta2: {linspace: [0, 0.9, 10]}
  delta2: [0.2, 0.4, 0.6]
