# The rock, the map and the wells are plausible, and belong to no real site.
title: A permit for a doublet in a dipping, faulted sandstone
mesh:
  geology:
    outline: [[596000, 5756000], [604000, 5764000]]
    top: 0
    layers:
      overburden: {base: {depth: 1700 m}}
      seal: {base: {depth: permit/top_sandstone.zmap}}
      sandstone: {thickness: 70 m}
      underburden: {base: {depth: 3500 m}}
    faults:
      east_fault: {centre: [600400, 5760000, -2250], dip: 65 deg, strike: 5 deg, throw: 40 m,
                   layers: [seal, sandstone, underburden]}
fluid: {brine: {salinity: 120 g/l}}
gravity: [0, 0, -9.81 m/s^2]
materials:
  overburden: &rock {young_modulus: 5 GPa, poisson_ratio: 0.3, biot_coefficient: 0.9, porosity: 0.2,
    permeability: 1 mD, grain_density: 2650 kg/m^3, grain_specific_heat: 850 J/kg/K,
    thermal_conductivity: 2.1 W/m/K, linear_thermal_expansion: 1e-5 1/K}
  seal: &shale {<<: *rock, young_modulus: 12 GPa, porosity: 0.08, permeability: 1e-19 m^2,
    strength: {cohesion: 7 MPa, friction_angle: 25 deg, tensile_strength: 2 MPa}}
  sandstone: {<<: *rock, young_modulus: 15 GPa, poisson_ratio: 0.22, biot_coefficient: 0.8,
    permeability: [350 mD, 350 mD, 70 mD], thermal_conductivity: 2.8 W/m/K,
    strength: {cohesion: 9 MPa, friction_angle: 32 deg, tensile_strength: 2 MPa}}
  underburden: {<<: *shale, young_modulus: 20 GPa}
faults:
  east_fault: {aperture: 1 m, porosity: 0.1, permeability: 1 mD, permeability_across: 0.1 mD, friction: 0.6}
initial:
  pressure: hydrostatic
  temperature: {value: 10 - 0.031*z, unit: degC}
  stress: {lithostatic: {ratios: [0.9, 0.75], azimuth: 0 deg}}
boundaries:
  top: {pressure: initial, temperature: initial}
  base: {displacement: roller, temperature: initial}
  sides: {displacement: roller, pressure: initial}
wells:
  producer:
    <<: &well {open: sandstone, radius: 0.108 m, wellbore: {diameter: 0.22 m,
      pump: {depth: 700 m, efficiency: 0.65, line_pressure: 8 bar}}}
    survey: permit/GT-1.csv
    head: [600000, 5760005, 0]
    produce: {table: permit/rates.csv, column: Rate}
  injector: {<<: *well, survey: permit/GT-2.csv, head: [600000, 5759995, 0], reinject: producer,
    temperature: {table: permit/rates.csv, column: Injection temperature}}
time: {start: 2024-01-01, end: 2060-01-01, step: 2 year, method: bdf2}
output:
  every: 4 year
  units: {time: year, pressure: bar, temperature: degC, displacement: mm, rate: m^3/h, power: MW}
