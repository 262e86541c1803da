parameters: {life: 1 year, repair: 8 h}
states: {up: [running], down: [broken]}
transitions:
  - {from: running, to: broken, rate: 1 / life}
  - {from: broken, to: running, rate: 1 / repair}
