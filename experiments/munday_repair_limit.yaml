description: "Munday et al., Figure 5: profit with and without the limit on repair time."
model: max_repair_time
measures: [steady_profit]
scenarios:
  with_limit: {}
  no_limit: {alpha0: 0}
grid:
  lambda1: {linspace: [0.01, 0.1, 46]}
