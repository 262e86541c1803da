model: ../loop.yaml
measures: [steady_unavailability]
scenarios: {today: {}, often: {valve_test: 6 months}}
targets: [SIL 2]
