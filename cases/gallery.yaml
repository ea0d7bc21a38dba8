# The properties are plausible for a bedded clay rock and a bentonite, and belong to no real site.
# The model is a quarter of the ground, so it takes a quarter of the heater's power.
title: A gallery in bedded clay is dug, drains for a year, and is then filled and heated
constants: {speed: 3 m/day}
mesh: {file: ../meshes/gallery.geo}
fluid: water
materials:
  clay: &clay
    bedding: {dip: 0, dip_direction: 0}
    young_modulus: {along: 8 GPa, across: 4 GPa}
    poisson_ratio: {along: 0.35, across: 0.175}
    shear_modulus_across: 2.3 GPa
    permeability: {along: 5e-20 m^2, across: 1e-20 m^2}
    thermal_conductivity: {along: 2.2 W/m/K, across: 1.3 W/m/K}
    biot_coefficient: 0.8
    porosity: 0.15
    grain_density: 2700 kg/m^3
    grain_specific_heat: 800 J/kg/K
    linear_thermal_expansion: 1.4e-5 1/K
    strength: {cohesion: 4 MPa, friction_angle: 25 deg, tensile_strength: 1 MPa}
  gallery: {<<: *clay, region: [buffer, heater], until: y / speed, release: 1 day}
  buffer: &buffer
    from: 1 year
    initial: {pressure: 0.5 MPa}
    young_modulus: 100 MPa
    poisson_ratio: 0.3
    permeability: 1e-20 m^2
    thermal_conductivity: 1.3 W/m/K
    biot_coefficient: 1
    porosity: 0.4
    grain_density: 2700 kg/m^3
    grain_specific_heat: 900 J/kg/K
    linear_thermal_expansion: 1e-5 1/K
  heater: {<<: *buffer, young_modulus: 10 GPa, porosity: 0.01, thermal_conductivity: 20 W/m/K}
initial: {pressure: 2 MPa, temperature: 15 degC, stress: [-4.5 MPa, -4 MPa, -6.5 MPa]}
boundaries:
  symmetry: {region: [xmin, ymin, zmin], displacement: roller}
  far: {region: [xmax, ymax, zmax], displacement: roller, pressure: initial, temperature: initial}
  wall: {where: "0 < min(x, y, z) and max(x, z) < 1.3 and y < 13", pressure: 0.1 MPa, total_load: 0.1 MPa}
sources:
  heater: {heat: 340 W, from: 1 year}
time: {end: 6 year, tolerance: 1e-2, method: bdf2}
output:
  times: [0, 2 day, 5 day, 1 year, 2 year]
  probes: {heater: [0, 5.3, 0], along_bedding: [2.5, 5.3, 0], across_bedding: [0, 5.3, 2.5]}
  units: {time: year, pressure: MPa, temperature: degC, displacement: mm}
