description: "John et al., Table 4: availability, MTTF and profit against the software failure rate."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
grid:
  delta2: {linspace: [0, 0.9, 10]}
  eta2: [0.1, 0.5, 0.9]
