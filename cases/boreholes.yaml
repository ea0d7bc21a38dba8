# A building draws heat in winter, and returns a little in summer. The site is not a real one.
title: Ten years of nine borehole heat exchangers under a monthly load
physics: [heat]
mesh:
  box:  # cells of 3 m round the boreholes, whose own radius they need not resolve
    x: &across [-70, -38, -20, -11, -6, -3, 0, 3, 6, 9, 12, 15, 18, 23, 32, 50, 82]
    y: *across
    z: [-170, -125, -108, -100, -88, -65, -42, -20, -8, -2, 0]
materials:
  sandstone: {where: z < -20, porosity: 0, grain_density: 2500, grain_specific_heat: 900, thermal_conductivity: 2.8}
  default: {porosity: 0, grain_density: 2000, grain_specific_heat: 1200, thermal_conductivity: 1.7}
initial: {temperature: steady}
boundaries:
  zmax: {temperature: 10 degC}
  zmin: {heat_inflow: 70 mW/m^2}
boreholes:
  field:
    path: [[0, 0, -2], [0, 0, -100]]
    grid: {count: [3, 3], spacing: [6, 6]}
    radius: 75 mm
    pipes: {type: double_u, diameter: 32 mm, thickness: 2.9 mm, spacing: 80 mm}
    grout: {thermal_conductivity: 2 W/m/K}
    fluid: {antifreeze: ethylene_glycol, fraction: 0.25}
    flow: 4.5 l/s
    power: {unit: kW, repeat: 1 year, table: [[2025-01-01, -17], [2025-02-01, -15], [2025-03-01, -11], [2025-04-01, -6], [2025-05-01, -1],
      [2025-06-01, 5], [2025-07-01, 9], [2025-08-01, 8], [2025-09-01, 0], [2025-10-01, -6], [2025-11-01, -11], [2025-12-01, -15]]}
time: {start: 2025-01-01, end: 2035-01-01, step: 30 day, method: bdf2}
output:
  every: 1 year
  probes: {between: [3, 3, -50], neighbour: [27, 6, -50]}
  units: {time: year, temperature: degC, power: kW}
