description: "John et al., Table 3: availability, MTTF and profit against the hardware repair rate."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
params: {delta2: 0.07}  # the paper states 0.2, but its figures need this
grid:
  eta1: {linspace: [0, 0.9, 10]}
  delta1: [0.1, 0.4, 0.7]
