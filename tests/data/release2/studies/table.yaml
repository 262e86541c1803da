model: ../fans.csv
up: [both, one]
params: {lam: 4000}
measures: [mttf]
