description: "John et al., Figures 5-7: surfaces over the software rates."
model: hardware_software_standby
measures: [steady_availability, mttf, steady_profit]
grid:
  delta2: {linspace: [0.1, 1, 37]}
  eta2: {linspace: [0.1, 1, 37]}
