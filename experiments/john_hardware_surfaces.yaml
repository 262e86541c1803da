description: "John et al., Figures 2-4: surfaces over the hardware rates."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
grid:
  delta1: {linspace: [0.1, 1, 37]}
  eta1: {linspace: [0.1, 1, 37]}
