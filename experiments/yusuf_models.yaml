description: "Yusuf et al.: Model I against Model II, as published and as true chains."
model: client_server_published
measures: [availability, cumulative_profit]
scenarios:
  model_1_published: {}
  model_2_published: {model: client_server_warm_published}
  model_1_chain: {model: client_server}
  model_2_chain: {model: client_server_warm}
times: {linspace: [0, 20, 81]}
