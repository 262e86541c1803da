description: "Isa et al., Table 4: MTTF against each failure rate, without repair."
model: workstation_network_published
measures: [mttf]
params: {h: 0}
one_at_a_time:
  beta1: {linspace: [0.01, 0.09, 9]}
  beta2: {linspace: [0.01, 0.09, 9]}
  beta3: {linspace: [0.01, 0.09, 9]}
  beta_h1: {linspace: [0.01, 0.09, 9]}
  beta_h2: {linspace: [0.01, 0.09, 9]}
  beta_h3: {linspace: [0.01, 0.09, 9]}
