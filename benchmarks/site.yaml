# robustness.py makes the mesh, and sets the wells' paths and the aquifer's permeability.
title: One year of a doublet in a dipping aquifer
mesh: {file: site.vtu}
fluid: water
gravity: [0, 0, -9.81]
materials:
  shale: &rock {region: 0, young_modulus: 8 GPa, poisson_ratio: 0.3, biot_coefficient: 0.9, porosity: 0.1, permeability: 1e-19,
    grain_density: 2650, grain_specific_heat: 850, thermal_conductivity: 2.1, linear_thermal_expansion: 1e-5}
  aquifer: {<<: *rock, region: 1, young_modulus: 15 GPa, porosity: 0.2}
initial: {pressure: {hydrostatic: {pressure: 30 MPa, elevation: -3000 m}}, temperature: {value: 10 - 0.03*z, unit: degC}}
boundaries:
  top: {region: zmax, load: 0}
  default: {displacement: fixed, pressure: initial}
wells:
  producer: {path: [], radius: 0.1, produce: 30 kg/s}
  injector: {path: [], radius: 0.1, reinject: producer, temperature: 35 degC}
time: {end: 1 year, step: 1 year}
output: {fields: []}
