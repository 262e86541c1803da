description: How repair times and tests set the outages of a water works of 245 blocks.
model: water_plant
measures: [steady_unavailability, failure_frequency, mdt]
grid:
  mechanical_mttr: {geomspace: [6, 168, 48]}
  test_interval: {geomspace: [168, 8760, 48]}
wrt: all
