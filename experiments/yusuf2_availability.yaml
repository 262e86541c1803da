description: "Yusuf et al., Tables 9-10: availability under copula and general repair."
model: client_server_warm_published
measures: [availability]
scenarios:
  copula_repair: {}
  general_repair: {copula: 0}
times: {linspace: [0, 20, 11]}
