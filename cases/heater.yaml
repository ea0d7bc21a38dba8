# The rock properties are plausible for a bedded clay rock, and belong to no real site.
# The model is a quarter of the ground, so it takes a quarter of the heater's power.
title: A waste canister heats anisotropic clay, and raises its pore pressure
mesh: {file: ../meshes/heater.geo}
fluid: water
materials:
  clay: &clay
    young_modulus: 6 GPa
    poisson_ratio: 0.3
    biot_coefficient: 0.8
    porosity: 0.15
    permeability: [5e-20 m^2, 5e-20 m^2, 1e-20 m^2]
    grain_density: 2700 kg/m^3
    grain_specific_heat: 800 J/kg/K
    thermal_conductivity: [2.2 W/m/K, 2.2 W/m/K, 1.3 W/m/K]
    linear_thermal_expansion: 1.4e-5 1/K
  heater: {<<: *clay, young_modulus: 30 GPa, porosity: 0.01, thermal_conductivity: 20 W/m/K}
initial: {pressure: 4.5 MPa, temperature: 22 degC, stress: -12 MPa}
boundaries:
  symmetry: {region: [xmin, ymin], displacement: roller}
  default: {displacement: roller, pressure: initial, temperature: initial}
sources:
  heater:
    heat: {table: [[0 year, 375 W], [5 year, 300 W], [10 year, 240 W]], interpolation: linear}
time: {end: 10 year, tolerance: 1e-3, method: bdf2}
output:
  times: [0, 30 day, 0.5 year, 1 year, 2 year, 5 year]
  probes: {heater: [0, 0, 0], along_bedding: [2.5, 0, 0], across_bedding: [0, 0, 2.5]}
  lines: {along_bedding: [[0, 0, 0], [15, 0, 0]], across_bedding: [[0, 0, 0], [0, 0, 15]]}
  units: {time: year, pressure: MPa, temperature: degC, displacement: mm}
