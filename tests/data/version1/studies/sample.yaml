model: ../plant.yaml
measures: [steady_unavailability]
sample: {method: saltelli, n: 4, seed: 1, distributions: {mu: {law: uniform, low: 0.125, high: 1}}}
