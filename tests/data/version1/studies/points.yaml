model: ../fans.csv
up: [both, one]
initial: one
measures: [mttf]
params: {mu: 0.5}
points: ../settings.csv
durations: {repair: {law: erlang, stages: 2, mean: 1 / mu}}
dtype: float32
