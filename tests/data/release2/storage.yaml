parameters: {disk: 1e-6, rebuild: 1/24, stuck: 1e-3}
blocks:
  mirror: {model: erasure_code, constants: {n: 2, k: 1}, params: {lambda: disk, mu: rebuild}, copies: 3}
  psu: {failure: 2e-6, repair: 1/8, copies: 2, needed: 1, description: power supply}
  fan: {life: {law: weibull, shape: 1.5, scale: 50000}}
  breaker: {probability: stuck}
gates:
  power: psu and breaker
structure: mirror and power and fan
rewards:
  cost: [{in: down, rate: 10}, {per: psu_repair, amount: 200}]
