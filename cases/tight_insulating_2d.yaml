title: Robustness regime (ii), almost no permeability and no conduction
mesh:
  voronoi: {size: [1, 1], cells: 310, seed: 0}
materials:
  default: {a0: 0.2, b0: 0.1, c0: 0.3, alpha: 0.1, beta: 0.1, cf: 0.1, mu: 1, lambda: 1, K: 1e-9, Theta: 1e-9}
constants: {s: 0.5}   # 1 / (mu + lambda)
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
