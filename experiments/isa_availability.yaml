description: "Isa et al., Table 2: availability over time."
model: workstation_network_published
measures: [availability]
times: {linspace: [0, 0.09, 10]}
