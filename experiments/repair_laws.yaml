description: How the results of max_repair_time move with the repair law, at a fixed mean.
model: max_repair_time
measures: [mttf, steady_unavailability, steady_profit]
scenarios:
  gamma: {durations: {repair: {law: gamma, mean: 1 / alpha, cv: cv}}}
  weibull: {durations: {repair: {law: weibull, mean: 1 / alpha, cv: cv}}}
  lognormal: {durations: {repair: {law: lognormal, mean: 1 / alpha, cv: cv}}}
grid:
  cv: {linspace: [0.1, 3, 30]}
