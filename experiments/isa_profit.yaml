description: "Isa et al., Table 5: profit over time, for six service costs."
model: workstation_network_published
measures: [cumulative_profit]
grid:
  K2: {linspace: [0.1, 0.6, 6]}
times: {linspace: [0, 9, 10]}
