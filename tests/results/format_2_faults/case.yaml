physics: [flow, heat, mechanics]
mesh:
  box:
    size: [4.0, 2.0]
    cells: [2, 2]
  unit: m
  scale: 1.0
  thickness: 1.0
  axisymmetric: false
  boundaries: {}
materials:
  default: {a0: 0.2, b0: 0.1, c0: 0.3, alpha: 0.7, beta: 0.4, cf: 0.15, mu: 15, lambda: 60, K: 0.8, 
      Theta: 1.3}
model: {mechanical_heating: true, buoyancy: true}
initial:
  stress:
  - [-10, 5, 0]
  - [5, -10, 0]
  - [0, 0, -10]
boundaries:
  all:
    region: [xmin, xmax, ymin, ymax]
    displacement: fixed
  xmin:
    pressure:
      table:
      - [0, 6]
      - [0.5, 0]
    temperature: -1
  xmax: {pressure: 0}
faults:
  fault: {where: abs(y - 1) < 1e-9 and x < 2, aperture: 0.1, K: 20, friction: 0.6, dilation_angle: 
      0.1}
time: {end: 0.75, step: 0.25, method: backward_euler}
discretization: {degree: 1, penalty: safe, velocity: conservative}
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
  fields: [pressure]
  times: [0.75]
  probes: {}
  lines: {}
  units: {time: s, displacement: m, pressure: Pa, temperature: K, rate: m^3/s, power: W}
  checkpoint: true
