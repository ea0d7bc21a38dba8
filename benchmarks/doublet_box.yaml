# As darts_doublet.py states it: rigid rock, no gravity, and pressure does not heat the water.
title: Fifty years of a doublet in a closed box
physics: [flow, heat]
mesh:
  geology:
    outline: [[-1200, -800], [1200, 800]]
    top: 150 m
    layers: {cap: {thickness: 100 m}, sand: {thickness: 100 m}, base: {thickness: 100 m}}
fluid: water
materials:
  aquifer: &rock
    where: abs(z) < 50
    young_modulus: 1000 GPa
    poisson_ratio: 0.25
    biot_coefficient: 0
    porosity: 0.2
    permeability: 300 mD
    grain_density: 2650 kg/m^3
    grain_specific_heat: 800 J/kg/K
    thermal_conductivity: 2.5 W/m/K
    linear_thermal_expansion: 0 1/K
  seals: {<<: *rock, where: abs(z) > 50, porosity: 0.1, permeability: 0.01 mD}
model: {mechanical_heating: false}
initial: {pressure: 30 MPa, temperature: 80 degC}
wells:
  injector: {path: [[-400, 0, -50], [-400, 0, 50]], radius: 0.1 m, inject: 70 kg/s, temperature: 30 degC}
  producer: {path: [[400, 0, -50], [400, 0, 50]], radius: 0.1 m, produce: 70 kg/s}
time: {end: 50 year, step: 1 year, method: bdf2}
output:
  fields: []
  checkpoint: false
  times: [20 year, 25 year, 30 year, 40 year, 50 year]
  units: {time: year, pressure: MPa, temperature: degC}
