title: Robustness regime (i), no storage, and incompressible rock
mesh:
  voronoi: {size: [1, 1], cells: 310, seed: 0}
materials:
  default: {a0: 0, b0: 0, c0: 0, alpha: 0.1, beta: 0.1, cf: 0.1, mu: 1, lambda: 1e9, K: 1, Theta: 1}
constants: {s: 9.99999999e-10}   # 1 / (mu + lambda)
exact:
  displacement:
    - sin(2*pi*y)*(cos(2*pi*x) - 1) + s*sin(pi*x)*sin(pi*y)
    - sin(2*pi*x)*(1 - cos(2*pi*y)) + s*sin(pi*x)*sin(pi*y)
  pressure: sin(pi*x)*sin(pi*y)
  temperature: sin(pi*x)*sin(pi*y)
boundaries:
  default: {displacement: fixed, pressure: 0, temperature: 0}
discretization:
  degree: 2
  velocity: broken
  penalty: {diffusion: [10, 10], elasticity: [10, 10], total_pressure: 10}
