notes:
  - Tables 2 and 3 follow from delta2 = 0.07, not from the stated 0.2.
  - One MTTF is misprinted, as 4.4649 for 4.6949.
  - The printed matrices lack the move from state 3 to state 9, which equation 2 has.
tables:
  2: john_hardware_failure
  3: john_hardware_repair
  4: john_software_failure
  5: john_software_repair
figures:
  2:
    title: Availability over the hardware rates
    experiment: john_hardware_surfaces
    measure: steady_availability
    kind: surface
  3:
    title: MTTF over the hardware rates
    experiment: john_hardware_surfaces
    measure: mttf
    kind: surface
  4:
    title: Profit over the hardware rates
    experiment: john_hardware_surfaces
    measure: steady_profit
    kind: surface
  5:
    title: Availability over the software rates
    experiment: john_software_surfaces
    measure: steady_availability
    kind: surface
  6:
    title: MTTF over the software rates
    experiment: john_software_surfaces
    measure: mttf
    kind: surface
  7:
    title: Profit over the software rates
    experiment: john_software_surfaces
    measure: steady_profit
    kind: surface
