description: A million points over the four rates of the standby system, with all derivatives.
model: hardware_software_standby
measures: [mttf, steady_availability, reliability]
grid:
  delta1: {linspace: [0.05, 1, 32]}
  eta1: {linspace: [0.05, 1, 32]}
  delta2: {linspace: [0.05, 1, 32]}
  eta2: {linspace: [0.05, 1, 32]}
times: [1, 2, 5, 10, 20]
wrt: [delta1, eta1, delta2, eta2]
