description: "Yusuf et al., Tables 14-15: profit under copula and general repair."
model: client_server_warm_published
measures: [cumulative_profit]
scenarios:
  copula_repair: {}
  general_repair: {copula: 0}
grid:
  J2: {linspace: [0.01, 0.06, 6]}
times: {linspace: [0, 20, 11]}
