model: ../worn.yaml
measures: [reliability]
times: [100]
one_at_a_time: {lambda: [0.001, 0.004]}
scenarios: {worn: {}, paired: {model: ../pumps.yaml, mu: 0.5}}
