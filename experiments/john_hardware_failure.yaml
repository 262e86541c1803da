description: "John et al., Table 2: availability, MTTF and profit against the hardware failure rate."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
params: {delta2: 0.07}  # the paper states 0.2, but its figures need this
grid:
  delta1: {linspace: [0, 0.9, 10]}
  eta1: [0.2, 0.6, 1.0]
