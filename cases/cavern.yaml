# The creep law is BGRa, after Hunsche and Schulze (1994). The rest belongs to no real site.
# The gas is drawn down from 16 to 7 MPa in ten years, and stays there.
title: A gas cavern closes in salt, and the ground above it sinks
physics: [mechanics]
mesh: {file: ../meshes/cavern.geo, axisymmetric: true}
gravity: [0, -9.81]
materials:
  cover: {young_modulus: 8 GPa, poisson_ratio: 0.25, grain_density: 2400, porosity: 0}
  salt:
    young_modulus: 25 GPa
    poisson_ratio: 0.27
    grain_density: 2170
    porosity: 0
    creep: {model: power_law, rate: 0.18 1/day, stress: 1 MPa, exponent: 5, activation_energy: 54 kJ/mol}
    strength: {cohesion: 4 MPa, friction_angle: 35 deg, tensile_strength: 1.5 MPa}
initial: {temperature: {value: 10 - 0.03 * y, unit: degC}, stress: lithostatic}
boundaries:
  sides: {region: [xmax, ymin], displacement: roller}
  ymax: {total_load: 0}
  wall: {total_load: {table: [[0 year, 16 MPa], [10 year, 7 MPa]], interpolation: linear}}
time: {end: 50 year, tolerance: 1e-3, method: bdf2}
output:
  times: [0, 1 year, 10 year, 30 year]
  probes: {wall: [40, -1050], roof: [0, -950], ground: [0, 0]}
  units: {time: year, pressure: MPa, displacement: mm}
