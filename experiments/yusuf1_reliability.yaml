description: "Yusuf et al., Table 4: reliability over time, without repair."
model: client_server_published
measures: [reliability]
params: {h: 0}
times: {linspace: [0, 20, 11]}
