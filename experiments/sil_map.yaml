description: PFDavg of a 1oo2 safety function over test interval and failure rate, with SIL bands.
model: safety_function
measures: [steady_unavailability, failure_frequency]
grid:
  test_interval: {geomspace: [168, 87600, 60]}
  lambda_du: {geomspace: [1e-8, 1e-4, 60]}
