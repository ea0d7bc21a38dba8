# The rock properties are plausible for a deep granite, and belong to no real site.
title: Ten years of circulation between two slanted wells, through three fractures in granite
mesh: {file: ../meshes/fractures.geo}
fluid: water
gravity: [0, 0, -9.81 m/s^2]
materials:
  granite:
    young_modulus: 50 GPa
    poisson_ratio: 0.25
    biot_coefficient: 0.4
    porosity: 0.01
    permeability: 1e-18 m^2
    grain_density: 2650 kg/m^3
    grain_specific_heat: 850 J/kg/K
    thermal_conductivity: 3 W/m/K
    linear_thermal_expansion: 8e-6 1/K
faults:
  west: &joint {aperture: 0.25 mm, normal_stiffness: 100 GPa/m, friction: 0.8, dilation_angle: 1 deg}
  middle: {<<: *joint, aperture: 0.3 mm}
  east: *joint
initial:
  pressure: {hydrostatic: {pressure: 38 MPa, elevation: -4000 m}}
  temperature: 433 - 0.035*(z + 4000)
  stress: {lithostatic: {ratios: [0.9, 0.68], azimuth: 0 deg, overburden: 81 MPa}}
boundaries:
  all: {region: [xmin, xmax, ymin, ymax, zmin, zmax], displacement: roller, pressure: initial, temperature: initial}
wells:
  injector: {path: [[-260, -150, -3980], [240, -150, -4120]], radius: 0.11 m, inject: 15 kg/s, temperature: 70 degC}
  producer: {path: [[-240, 150, -3880], [260, 150, -4020]], radius: 0.11 m, pressure: 35 MPa}
time: {end: 10 year, step: 0.5 year, method: bdf2}
output:
  every: 2 year
  units: {time: year, pressure: MPa, temperature: degC, displacement: mm, rate: l/s, power: MW}
