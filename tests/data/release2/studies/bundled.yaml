model: safety_function
measures: [steady_unavailability, failure_frequency]
constants: {n: 1}
grid: {test_interval: [4380, 8760]}
