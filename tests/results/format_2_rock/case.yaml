physics: [mechanics]
mesh:
  box:
    size: [4.0, 2.0]
    cells: [2, 1]
  unit: m
  scale: 1.0
  thickness: 1.0
  axisymmetric: false
  boundaries: {}
materials:
  default:
    young_modulus: 6000000000.0
    poisson_ratio: 0.27
    plasticity: {cohesion: 1500000.0, friction_angle: 0.2, model: mohr_coulomb, dilation_angle: 0.2, 
        hardening: 500000000.0}
    creep: {model: power_law, rate: 1e-06, stress: 1000000.0, exponent: 3}
  hole: {where: x < 2, until: 0, release: 1.25, young_modulus: 6000000000.0, poisson_ratio: 0.27}
  fill: {where: x < 2, from: 0.5, young_modulus: 200000000.0, poisson_ratio: 0.3}
model: {mechanical_heating: true, buoyancy: true}
initial:
  stress: [-12000000.0, -16000000.0, -13000000.0]
boundaries:
  default: {displacement: roller}
time: {end: 0.75, step: 0.25, method: backward_euler}
discretization: {degree: 2, penalty: safe, velocity: conservative}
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
  fields: [displacement, plastic_strain]
  times: [0.75]
  probes:
    wall: [2.1, 1.3]
  lines: {}
  units: {time: s, displacement: m, pressure: Pa, temperature: K, rate: m^3/s, power: W}
  checkpoint: true
