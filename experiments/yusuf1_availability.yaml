description: "Yusuf et al., Tables 2-3: availability under copula and general repair."
model: client_server_published
measures: [availability]
scenarios:
  copula_repair: {}
  general_repair: {copula: 0}
times: {linspace: [0, 20, 11]}
