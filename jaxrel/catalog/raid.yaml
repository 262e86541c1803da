name: raid
description: A disk array that survives `parity` losses, with read errors during the rebuild.
time_unit: h
constants: {n: 8, parity: 2}
parameters:
  lambda: {default: 1e-6, min: 0, unit: 1/h, description: failure rate of one disk}
  mu: {default: 1/24, min: 0, unit: 1/h, description: rebuild rate}
  ure: {default: 1e-15, min: 0, max: 1, description: chance of an unrecoverable error per bit read}
  capacity: {default: 4, min: 0, unit: TB, description: size of one disk}
let:
  # With no redundancy left, the rebuild must read every bit of the other disks.
  bits_read: (n - parity) * capacity * 8e12
  clean_read: exp(bits_read * log1p(-ure))
components:
  groups:
    disk: {count: n, needed: n - parity, failure: lambda, repair: mu, rebuild_success: clean_read}
  fail_while_down: false
rewards:
  rebuilds: [{per: disk_repair, amount: 1}]
