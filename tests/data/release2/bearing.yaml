parameters: {shape: 1, scale: 1 year}
blocks:
  bearing: {life: {law: weibull, shape: shape, scale: scale}}
