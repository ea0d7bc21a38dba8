title: Terzaghi's column
physics: [flow, mechanics]
mesh:
  box: {size: [0.5, 0.5, 10], cells: [1, 1, 17]}
materials:
  default: {c0: 0.0625, alpha: 0.6, mu: 3, lambda: 2, K: 1.5}
boundaries:
  zmax: {load: 1, pressure: 0}
  default: {displacement: roller}
time: {end: 10, step: 0.02}
