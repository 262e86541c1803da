model: ../storage.yaml
measures: [unavailability, unreliability, cumulative_cost]
times: [1 year]
grid: {disk: {geomspace: [1e-7, 1e-5, 3]}}
