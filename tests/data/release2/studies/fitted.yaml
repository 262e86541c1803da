model: ../pump.yaml
measures: [steady_availability]
sample: {fit: ../fits/log.json, n: 16}
