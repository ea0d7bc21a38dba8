title: A sample of format 1
mesh:
  box:
    size: [2.0, 1.0]
    cells: [1, 1]
  unit: m
  scale: 1.0
  thickness: 1.0
  boundaries: {}
materials:
  default: {a0: 2, b0: 0, c0: 0.5, alpha: 0, beta: 0, cf: 0, mu: 3, lambda: 4, K: 1.5, Theta: 2.5}
model: {mechanical_heating: true, buoyancy: true}
initial: {temperature: 10}
boundaries:
  xmin: {displacement: fixed}
sources: {heat: 6}
time: {end: 2.0, step: 1.0, method: bdf2}
discretization: {degree: 1, penalty: safe, velocity: conservative}
solver:
  scheme: auto
  linear: auto
  acceleration: anderson
  stop: residual
  tolerance: 1e-06
  max_iterations: 100
  initial_guess: zero
  petsc: {}
output:
  fields: [displacement, pressure, temperature, total_pressure, darcy_velocity, stress, 
      effective_stress, material]
  probes:
    middle: [1.0, 0.5]
  lines: {}
  units: {time: s, displacement: m, pressure: Pa, temperature: K, rate: m^3/s, power: W}
  checkpoint: true
