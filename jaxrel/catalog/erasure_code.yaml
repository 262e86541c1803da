name: erasure_code
description: Data in n shards, of which any k restore it.
time_unit: h
constants: {n: 14, k: 10, crews: 1}  # crews: how many shards are rebuilt at once
parameters:
  lambda: {default: 1e-6, min: 0, unit: 1/h, description: loss rate of one shard}
  mu: {default: 1/24, min: 0, unit: 1/h, description: rebuild rate of one shard}
components:
  groups:
    shard: {count: n, needed: k, failure: lambda, repair: mu, crews: crews}
  fail_while_down: false
rewards:
  rebuilds: [{per: shard_repair, amount: 1}]
