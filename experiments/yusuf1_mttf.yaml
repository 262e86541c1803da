description: "Yusuf et al., Tables 5-6: MTTF and its sensitivity to each failure rate."
model: client_server_published
measures: [mttf]
params: {h: 0}
one_at_a_time:
  v0: {linspace: [0.05, 0.12, 8]}
  v1: {linspace: [0.05, 0.12, 8]}
  v2: {linspace: [0.05, 0.12, 8]}
  v3: {linspace: [0.05, 0.12, 8]}
wrt: [v0, v1, v2, v3]
