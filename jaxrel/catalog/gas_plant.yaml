name: Gas plant
description: Three half-size compressor trains between inlet, drying and export. Its data are illustrative.
constants: {spares: 1}
parameters:
  lead_time: {default: 6 weeks, description: mean time to deliver a pump cartridge}
  overhaul: {default: 10 d, description: length of a train's yearly overhaul}
  output_value: {default: 4000, description: EUR for an hour of full output}
  spare_price: {default: 150000, description: EUR for one cartridge}
  interest: {default: 8 %, description: yearly rate of interest}
components:
  table: gas_plant.csv
  crews:
    fitters_a: {count: 1, order: first_come}
    fitters_b: {count: 1, order: first_come}
    fitters_c: {count: 1, order: first_come}
  stores:
    cartridge: {stock: spares, lead_time: {law: exponential, mean: lead_time}}
  gates:
    inlet: {description: Inlet, maintenance: {every: 2 years, takes: 3 d, first: 11 months}}
    train_a: {description: Compressor train A, capacity: 50 %, maintenance: {every: 1 year, takes: overhaul, first: 3 months}}
    train_b: {description: Compressor train B, capacity: 50 %, maintenance: {every: 1 year, takes: overhaul, first: 5 months}}
    train_c: {description: Compressor train C, capacity: 50 %, maintenance: {every: 1 year, takes: overhaul, first: 7 months}}
    metering: {description: Metering and valves, needs: "`FT-401` and `XV-401` and `PV-401`"}
  throughput: min(inlet, train_a + train_b + train_c, drying, `P-401`, metering, utilities)
rewards:
  cost:
    unit: EUR
    initial: spares * spare_price
    discount: interest
    terms:
      - {in: lost_production, rate: output_value}
      - {per: P-401_failure, amount: spare_price / 4}
      - {rate: spares * spare_price * 5 % / 1 year}
