# The rock properties are plausible for a deep sandstone, and belong to no real site.
title: Thirty years of a geothermal doublet in a layered, faulted reservoir
mesh: {file: ../meshes/doublet.geo}
fluid: water
gravity: [0, 0, -9.81 m/s^2]
materials:
  cap_rock: &shale
    young_modulus: 12 GPa
    poisson_ratio: 0.3
    biot_coefficient: 0.7
    porosity: 0.08
    permeability: 1e-19 m^2
    grain_density: 2700 kg/m^3
    grain_specific_heat: 850 J/kg/K
    thermal_conductivity: 2 W/m/K
    linear_thermal_expansion: 1e-5 1/K
  reservoir:
    <<: *shale
    young_modulus: 20 GPa
    poisson_ratio: 0.22
    biot_coefficient: 0.8
    porosity: 0.18
    permeability: [150 mD, 150 mD, 30 mD]
    thermal_conductivity: 2.8 W/m/K
  basement: {<<: *shale, young_modulus: 45 GPa, porosity: 0.02, permeability: 1e-18 m^2, thermal_conductivity: 3 W/m/K}
initial:
  pressure: {hydrostatic: {pressure: 17 MPa, elevation: -1700 m}}
  temperature: steady
  stress: {lithostatic: {ratios: [0.85, 0.7], azimuth: 0 deg, overburden: 39 MPa}}
boundaries:
  zmax: {temperature: 70 degC, pressure: initial, load: 0}
  zmin: {displacement: roller, heat_inflow: 75 mW/m^2}
  sides: {region: [xmin, xmax, ymin, ymax], displacement: roller}
wells:
  producer: {path: [[400, 0, -2000], [400, 0, -2150]], radius: 0.11 m, produce: 70 kg/s}
  injector:
    path: [[-400, 0, -2000], [-400, 0, -2150]]
    radius: 0.11 m
    reinject: producer
    temperature: 35 degC
    pressure_limit: 30 MPa
time: {end: 30 year, step: 0.5 year, method: bdf2}
output:
  every: 5 year
  probes: {midway: [0, 0, -2075], above_injector: [-400, 0, -1950]}
  lines: {between_wells: [[-1000, 0, -2075], [700, 0, -2075]]}
  units: {time: year, pressure: MPa, temperature: degC, displacement: mm, rate: l/s, power: MW}
