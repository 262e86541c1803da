description: "Isa et al., Table 3: reliability over time, without repair."
model: workstation_network_published
measures: [reliability]
params: {h: 0}
times: {linspace: [0, 9, 10]}
