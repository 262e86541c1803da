description: "Yusuf et al., Table 11: reliability over time, without repair."
model: client_server_warm_published
measures: [reliability]
params: {h: 0}
times: {linspace: [0, 20, 11]}
