# The sands and the loads are plausible for an office block, and belong to no real site.
title: Five years of seasonal heat storage, with a warm and a cold well
physics: [flow, heat]
mesh:
  box:
    x: [-600, -250, -150, -115, -95, -80, -70, -60, -45, -25, 0, 25, 45, 60, 70, 80, 95, 115, 150, 250, 600]
    y: [-600, -200, -80, -45, -25, -10, 0, 10, 25, 45, 80, 200, 600]
    z: [-110, -86, -80, -65, -50, -44, -20]
    shape: hexahedra
fluid: water
gravity: [0, 0, -9.81 m/s^2]
materials:
  sand: &sand {where: -80 < z < -50, permeability: [30 D, 30 D, 6 D], porosity: 0.33, pore_compressibility: 1e-8,
               grain_density: 2650, grain_specific_heat: 800, thermal_conductivity: 2.4}
  default: {<<: *sand, where: null, permeability: 1e-16, thermal_conductivity: 1.7}
initial: {pressure: {hydrostatic: {pressure: 1 atm, elevation: 1 m}}, temperature: 11 degC}
boundaries:
  sides: {region: [xmin, xmax, ymin, ymax], pressure: initial}
wells:
  warm:
    <<: &well {open: sand, radius: 0.4 m, wellbore: {diameter: 0.3 m, surface_temperature: 11 degC, pump: {depth: 20 m, efficiency: 0.65, line_pressure: 2.5 bar}}}
    path: [[-70, 0, 0], [-70, 0, -85]]
    power:  # the building is cooled in summer, and heated in winter
      {table: [[0 month, 150 kW], [2 month, 350 kW], [5 month, 0], [6 month, -250 kW], [9 month, -300 kW], [11 month, -100 kW]], repeat: 1 year}
    rate_limit: 80 m^3/h
    temperature: 17 degC
  cold: {<<: *well, path: [[70, 0, 0], [70, 0, -85]], swap: warm, temperature: 6 degC}
time: {start: 2025-05-01, end: 5 year, step: 0.5 month, method: bdf2}
output:
  every: 0.5 year
  units: {time: year, pressure: bar, temperature: degC, rate: m^3/h, power: kW}
