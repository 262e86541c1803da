parameters: {lambda: 1e-3}
states: {up: [ok], down: [dead]}
transitions: [{from: ok, to: dead, rate: lambda}]
outflow: {ok: 2 * lambda}
hazards: {wear: "weibull(t, 2, 500)"}
