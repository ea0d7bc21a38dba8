title: A cold spring in rock that stiffens
mesh:
  box:
    size: [3.0, 2.0]
    cells: [3, 2]
  unit: m
  scale: 1.0
  thickness: 1.0
  boundaries: {}
materials:
  default: {a0: 2, b0: 0.01, c0: 0.5, alpha: 0.7, beta: 0.02, cf: 1.5, mu: 3 + t, lambda: 4 + 2*t, K: 
      1.5, Theta: 0.01}
model: {mechanical_heating: true, buoyancy: true}
initial: {temperature: 10}
boundaries:
  xmax: {displacement: fixed, pressure: 0}
sources:
  cold:
    point: [0.8, 0.9]
    fluid: 2 + t
    temperature: 4
time: {end: 0.75, step: 0.25, method: bdf2}
discretization: {degree: 1, penalty: safe, velocity: conservative, limiter: false}
solver:
  scheme: auto
  linear: auto
  acceleration: anderson
  stop: residual
  tolerance: 1e-09
  max_iterations: 100
  initial_guess: zero
  petsc: {}
output:
  fields: []
  probes:
    near: [1.2, 1.1]
  lines: {}
  units: {time: s, displacement: m, pressure: Pa, temperature: K, rate: m^3/s, power: W}
  checkpoint: true
