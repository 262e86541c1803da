description: "Yusuf et al., Tables 12-13: MTTF and its sensitivity to each failure rate."
model: client_server_warm_published
measures: [mttf]
params: {h: 0}
one_at_a_time:
  v1: {linspace: [0.05, 0.12, 8]}
  v2: {linspace: [0.05, 0.12, 8]}
  v3: {linspace: [0.05, 0.12, 8]}
  v4: {linspace: [0.05, 0.12, 8]}
  delta1: {linspace: [0.05, 0.12, 8]}
  delta2: {linspace: [0.05, 0.12, 8]}
wrt: [v1, v2, v3, v4, delta1, delta2]
