title: A tunnel is released in six steps, and the rock round it yields
physics: [mechanics]
mesh: {file: tunnel.geo}
materials:
  rock: &rock
    young_modulus: 6 GPa
    poisson_ratio: 0.25
    plasticity: {model: mohr_coulomb, cohesion: 3 MPa, friction_angle: 30 deg, dilation_angle: 10 deg}
  tunnel: {young_modulus: 6 GPa, poisson_ratio: 0.25, until: 0, release: 6 day}
initial: {stress: [-14 MPa, -18 MPa, -16 MPa]}
boundaries:
  sides: {region: [xmin, xmax, ymin, ymax, zmin, zmax], displacement: roller}
time: {end: 6 day, step: 1 day}
discretization: {degree: 2}
output: {fields: [], checkpoint: false, probes: {roof: [0, 2.5, 0]}}
