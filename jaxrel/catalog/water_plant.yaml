name: water_plant
description: An invented water works of 8 treatment trains and 10 pumping zones, in 245 blocks.
time_unit: h
parameters:
  pump: {default: 4e-5, min: 0, unit: 1/h, description: failure rate of a pump}
  valve: {default: 3e-6, min: 0, unit: 1/h, description: failure rate of a valve}
  drive: {default: 2e-5, min: 0, unit: 1/h, description: failure rate of a mixer or a scraper}
  filter: {default: 1e-4, min: 0, unit: 1/h, description: rate at which a filter bed clogs}
  sensor: {default: 8e-6, min: 0, unit: 1/h, description: failure rate of an instrument}
  controller: {default: 5e-6, min: 0, unit: 1/h, description: failure rate of a controller}
  switchgear: {default: 1e-6, min: 0, unit: 1/h, description: failure rate of a bus or a feeder}
  grid: {default: 2e-4, min: 0, unit: 1/h, description: rate of grid outages}
  burst: {default: 2e-6, min: 0, unit: 1/h, description: burst rate of a main}
  no_start: {default: 0.02, min: 0, max: 1, description: chance that a generator does not start}
  mechanical_mttr: {default: 36, min: 0, unit: h, description: mean time of a mechanical repair}
  electrical_mttr: {default: 8, min: 0, unit: h, description: mean time of an electrical repair}
  test_interval: {default: 2190, min: 0, unit: h, description: time between tests of the chlorine trip}
let:
  fitter: 1 / mechanical_mttr
  electrician: 1 / electrical_mttr
blocks:
  utility: {failure: grid, repair: 1/2}
  generators: {probability: no_start, copies: 2, needed: 1}
  bus_a: &switchgear {failure: switchgear, repair: electrician}
  bus_b: *switchgear
  tie: *switchgear
  scada: {model: duplex, params: {lambda: controller, mu: electrician}}
  screens: {failure: drive, repair: fitter, copies: 3, needed: 2}
  intake_pumps:
    model: k_out_of_n
    constants: {n: 5, k: 3, crews: 1}
    params: {lambda: pump, mu: fitter, beta: 0.02}
  raw_main_a: &main {failure: burst, repair: 1/48}
  raw_main_b: *main
  chlorinators: &pair {failure: pump, repair: fitter, copies: 2, needed: 1}
  chlorine_trip:
    model: safety_function
    params: {lambda_dd: sensor, mu: electrician, test_interval: test_interval}
  clearwell_valves: {failure: valve, repair: fitter, copies: 2, needed: 1}
  # Train 1
  t1_feeder: *switchgear
  t1_plc: &controller {failure: controller, repair: electrician}
  t1_inlet: &valve {failure: valve, repair: fitter}
  t1_flow: &sensor {failure: sensor, repair: electrician}
  t1_dosing: *pair
  t1_mixer: &drive {failure: drive, repair: fitter}
  t1_floc_a: *drive
  t1_floc_b: *drive
  t1_scraper: *drive
  t1_sludge: &pump {failure: pump, repair: fitter}
  t1_beds: &beds {failure: filter, repair: 1/12, copies: 4, needed: 3}
  t1_backwash: *pump
  t1_turbidity_a: *sensor
  t1_turbidity_b: *sensor
  t1_ph: *sensor
  t1_level: *sensor
  t1_waste: *valve
  t1_outlet: *valve
  t1_uv: *controller
  # Train 2
  t2_feeder: *switchgear
  t2_plc: *controller
  t2_inlet: *valve
  t2_flow: *sensor
  t2_dosing: *pair
  t2_mixer: *drive
  t2_floc_a: *drive
  t2_floc_b: *drive
  t2_scraper: *drive
  t2_sludge: *pump
  t2_beds: *beds
  t2_backwash: *pump
  t2_turbidity_a: *sensor
  t2_turbidity_b: *sensor
  t2_ph: *sensor
  t2_level: *sensor
  t2_waste: *valve
  t2_outlet: *valve
  t2_uv: *controller
  # Train 3
  t3_feeder: *switchgear
  t3_plc: *controller
  t3_inlet: *valve
  t3_flow: *sensor
  t3_dosing: *pair
  t3_mixer: *drive
  t3_floc_a: *drive
  t3_floc_b: *drive
  t3_scraper: *drive
  t3_sludge: *pump
  t3_beds: *beds
  t3_backwash: *pump
  t3_turbidity_a: *sensor
  t3_turbidity_b: *sensor
  t3_ph: *sensor
  t3_level: *sensor
  t3_waste: *valve
  t3_outlet: *valve
  t3_uv: *controller
  # Train 4
  t4_feeder: *switchgear
  t4_plc: *controller
  t4_inlet: *valve
  t4_flow: *sensor
  t4_dosing: *pair
  t4_mixer: *drive
  t4_floc_a: *drive
  t4_floc_b: *drive
  t4_scraper: *drive
  t4_sludge: *pump
  t4_beds: *beds
  t4_backwash: *pump
  t4_turbidity_a: *sensor
  t4_turbidity_b: *sensor
  t4_ph: *sensor
  t4_level: *sensor
  t4_waste: *valve
  t4_outlet: *valve
  t4_uv: *controller
  # Train 5
  t5_feeder: *switchgear
  t5_plc: *controller
  t5_inlet: *valve
  t5_flow: *sensor
  t5_dosing: *pair
  t5_mixer: *drive
  t5_floc_a: *drive
  t5_floc_b: *drive
  t5_scraper: *drive
  t5_sludge: *pump
  t5_beds: *beds
  t5_backwash: *pump
  t5_turbidity_a: *sensor
  t5_turbidity_b: *sensor
  t5_ph: *sensor
  t5_level: *sensor
  t5_waste: *valve
  t5_outlet: *valve
  t5_uv: *controller
  # Train 6
  t6_feeder: *switchgear
  t6_plc: *controller
  t6_inlet: *valve
  t6_flow: *sensor
  t6_dosing: *pair
  t6_mixer: *drive
  t6_floc_a: *drive
  t6_floc_b: *drive
  t6_scraper: *drive
  t6_sludge: *pump
  t6_beds: *beds
  t6_backwash: *pump
  t6_turbidity_a: *sensor
  t6_turbidity_b: *sensor
  t6_ph: *sensor
  t6_level: *sensor
  t6_waste: *valve
  t6_outlet: *valve
  t6_uv: *controller
  # Train 7
  t7_feeder: *switchgear
  t7_plc: *controller
  t7_inlet: *valve
  t7_flow: *sensor
  t7_dosing: *pair
  t7_mixer: *drive
  t7_floc_a: *drive
  t7_floc_b: *drive
  t7_scraper: *drive
  t7_sludge: *pump
  t7_beds: *beds
  t7_backwash: *pump
  t7_turbidity_a: *sensor
  t7_turbidity_b: *sensor
  t7_ph: *sensor
  t7_level: *sensor
  t7_waste: *valve
  t7_outlet: *valve
  t7_uv: *controller
  # Train 8
  t8_feeder: *switchgear
  t8_plc: *controller
  t8_inlet: *valve
  t8_flow: *sensor
  t8_dosing: *pair
  t8_mixer: *drive
  t8_floc_a: *drive
  t8_floc_b: *drive
  t8_scraper: *drive
  t8_sludge: *pump
  t8_beds: *beds
  t8_backwash: *pump
  t8_turbidity_a: *sensor
  t8_turbidity_b: *sensor
  t8_ph: *sensor
  t8_level: *sensor
  t8_waste: *valve
  t8_outlet: *valve
  t8_uv: *controller
  # Zone 1
  z1_feeder: *switchgear
  z1_plc: *controller
  z1_pump_a: *pump
  z1_pump_b: *pump
  z1_check_a: *valve
  z1_check_b: *valve
  z1_pressure: *sensor
  z1_main: *main
  # Zone 2
  z2_feeder: *switchgear
  z2_plc: *controller
  z2_pump_a: *pump
  z2_pump_b: *pump
  z2_check_a: *valve
  z2_check_b: *valve
  z2_pressure: *sensor
  z2_main: *main
  # Zone 3
  z3_feeder: *switchgear
  z3_plc: *controller
  z3_pump_a: *pump
  z3_pump_b: *pump
  z3_check_a: *valve
  z3_check_b: *valve
  z3_pressure: *sensor
  z3_main: *main
  # Zone 4
  z4_feeder: *switchgear
  z4_plc: *controller
  z4_pump_a: *pump
  z4_pump_b: *pump
  z4_check_a: *valve
  z4_check_b: *valve
  z4_pressure: *sensor
  z4_main: *main
  # Zone 5
  z5_feeder: *switchgear
  z5_plc: *controller
  z5_pump_a: *pump
  z5_pump_b: *pump
  z5_check_a: *valve
  z5_check_b: *valve
  z5_pressure: *sensor
  z5_main: *main
  # Zone 6
  z6_feeder: *switchgear
  z6_plc: *controller
  z6_pump_a: *pump
  z6_pump_b: *pump
  z6_check_a: *valve
  z6_check_b: *valve
  z6_pressure: *sensor
  z6_main: *main
  # Zone 7
  z7_feeder: *switchgear
  z7_plc: *controller
  z7_pump_a: *pump
  z7_pump_b: *pump
  z7_check_a: *valve
  z7_check_b: *valve
  z7_pressure: *sensor
  z7_main: *main
  # Zone 8
  z8_feeder: *switchgear
  z8_plc: *controller
  z8_pump_a: *pump
  z8_pump_b: *pump
  z8_check_a: *valve
  z8_check_b: *valve
  z8_pressure: *sensor
  z8_main: *main
  # Zone 9
  z9_feeder: *switchgear
  z9_plc: *controller
  z9_pump_a: *pump
  z9_pump_b: *pump
  z9_check_a: *valve
  z9_check_b: *valve
  z9_pressure: *sensor
  z9_main: *main
  # Zone 10
  z10_feeder: *switchgear
  z10_plc: *controller
  z10_pump_a: *pump
  z10_pump_b: *pump
  z10_check_a: *valve
  z10_check_b: *valve
  z10_pressure: *sensor
  z10_main: *main
gates:
  supply: utility or generators
  power_a: supply and (bus_a or bus_b and tie)
  power_b: supply and (bus_b or bus_a and tie)
  intake: screens and intake_pumps and (raw_main_a or raw_main_b)
  disinfection: chlorinators and chlorine_trip and clearwell_valves
  train1: >-
    series(power_b, t1_plc or scada, t1_floc_a or t1_floc_b, t1_turbidity_a or t1_turbidity_b,
    t1_feeder, t1_inlet, t1_flow, t1_dosing, t1_mixer, t1_scraper, t1_sludge, t1_beds, t1_backwash,
    t1_ph, t1_level, t1_waste, t1_outlet, t1_uv)
  train2: >-
    series(power_a, t2_plc or scada, t2_floc_a or t2_floc_b, t2_turbidity_a or t2_turbidity_b,
    t2_feeder, t2_inlet, t2_flow, t2_dosing, t2_mixer, t2_scraper, t2_sludge, t2_beds, t2_backwash,
    t2_ph, t2_level, t2_waste, t2_outlet, t2_uv)
  train3: >-
    series(power_b, t3_plc or scada, t3_floc_a or t3_floc_b, t3_turbidity_a or t3_turbidity_b,
    t3_feeder, t3_inlet, t3_flow, t3_dosing, t3_mixer, t3_scraper, t3_sludge, t3_beds, t3_backwash,
    t3_ph, t3_level, t3_waste, t3_outlet, t3_uv)
  train4: >-
    series(power_a, t4_plc or scada, t4_floc_a or t4_floc_b, t4_turbidity_a or t4_turbidity_b,
    t4_feeder, t4_inlet, t4_flow, t4_dosing, t4_mixer, t4_scraper, t4_sludge, t4_beds, t4_backwash,
    t4_ph, t4_level, t4_waste, t4_outlet, t4_uv)
  train5: >-
    series(power_b, t5_plc or scada, t5_floc_a or t5_floc_b, t5_turbidity_a or t5_turbidity_b,
    t5_feeder, t5_inlet, t5_flow, t5_dosing, t5_mixer, t5_scraper, t5_sludge, t5_beds, t5_backwash,
    t5_ph, t5_level, t5_waste, t5_outlet, t5_uv)
  train6: >-
    series(power_a, t6_plc or scada, t6_floc_a or t6_floc_b, t6_turbidity_a or t6_turbidity_b,
    t6_feeder, t6_inlet, t6_flow, t6_dosing, t6_mixer, t6_scraper, t6_sludge, t6_beds, t6_backwash,
    t6_ph, t6_level, t6_waste, t6_outlet, t6_uv)
  train7: >-
    series(power_b, t7_plc or scada, t7_floc_a or t7_floc_b, t7_turbidity_a or t7_turbidity_b,
    t7_feeder, t7_inlet, t7_flow, t7_dosing, t7_mixer, t7_scraper, t7_sludge, t7_beds, t7_backwash,
    t7_ph, t7_level, t7_waste, t7_outlet, t7_uv)
  train8: >-
    series(power_a, t8_plc or scada, t8_floc_a or t8_floc_b, t8_turbidity_a or t8_turbidity_b,
    t8_feeder, t8_inlet, t8_flow, t8_dosing, t8_mixer, t8_scraper, t8_sludge, t8_beds, t8_backwash,
    t8_ph, t8_level, t8_waste, t8_outlet, t8_uv)
  zone1: >-
    series(power_b, z1_feeder, z1_main, z1_plc and z1_pressure or scada, z1_pump_a and z1_check_a or
    z1_pump_b and z1_check_b)
  zone2: >-
    series(power_a, z2_feeder, z2_main, z2_plc and z2_pressure or scada, z2_pump_a and z2_check_a or
    z2_pump_b and z2_check_b)
  zone3: >-
    series(power_b, z3_feeder, z3_main, z3_plc and z3_pressure or scada, z3_pump_a and z3_check_a or
    z3_pump_b and z3_check_b)
  zone4: >-
    series(power_a, z4_feeder, z4_main, z4_plc and z4_pressure or scada, z4_pump_a and z4_check_a or
    z4_pump_b and z4_check_b)
  zone5: >-
    series(power_b, z5_feeder, z5_main, z5_plc and z5_pressure or scada, z5_pump_a and z5_check_a or
    z5_pump_b and z5_check_b)
  zone6: >-
    series(power_a, z6_feeder, z6_main, z6_plc and z6_pressure or scada, z6_pump_a and z6_check_a or
    z6_pump_b and z6_check_b)
  zone7: >-
    series(power_b, z7_feeder, z7_main, z7_plc and z7_pressure or scada, z7_pump_a and z7_check_a or
    z7_pump_b and z7_check_b)
  zone8: >-
    series(power_a, z8_feeder, z8_main, z8_plc and z8_pressure or scada, z8_pump_a and z8_check_a or
    z8_pump_b and z8_check_b)
  zone9: >-
    series(power_b, z9_feeder, z9_main, z9_plc and z9_pressure or scada, z9_pump_a and z9_check_a or
    z9_pump_b and z9_check_b)
  zone10: >-
    series(power_a, z10_feeder, z10_main, z10_plc and z10_pressure or scada, z10_pump_a and
    z10_check_a or z10_pump_b and z10_check_b)
  treatment: k_of_n(6, train1, train2, train3, train4, train5, train6, train7, train8)
  distribution: >-
    k_of_n(9, zone1, zone2, zone3, zone4, zone5, zone6, zone7, zone8, zone9, zone10)
structure: intake and treatment and disinfection and distribution
