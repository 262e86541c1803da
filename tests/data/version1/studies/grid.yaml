name: grid
description: A grid, with times and two orders of derivatives.
model: ../pumps.yaml
measures: [mttf, probability]
params: {c: 0.9}
grid: {mu: {linspace: [0.25, 1, 4]}, lambda: [0.001, 0.002]}
times: [0, 10]
wrt: [mu]
hessian: true
chunk_size: 2
compress: true
