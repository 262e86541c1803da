description: Which uncertain rate matters most to the warm standby system (Sobol indices).
model: client_server_warm
measures: [mttf, steady_unavailability, unreliability]
sample:
  method: saltelli
  n: 4096
  seed: 0
  distributions:
    v1: {law: lognormal, median: 0.05, error_factor: 3}
    v2: {law: lognormal, median: 0.055, error_factor: 3}
    v3: {law: lognormal, median: 0.006, error_factor: 3}
    v4: {law: lognormal, median: 0.0065, error_factor: 3}
    h: {law: triangular, low: 0.5, mode: 1, high: 2}
times: {linspace: [0, 50, 11]}
