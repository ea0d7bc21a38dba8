# The dependencies of pyproject.toml, for conda, mamba and the Dockerfile. A test keeps the two alike.
name: thm3d
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.12.*
  - fenics-dolfinx=0.11.*
  - petsc=*=real_*
  - petsc4py
  - mpich
  - libblas=*=*openblas
  - python-gmsh
  - pyvista
  - mesalib
  - h5py>=3.13
  - netcdf4
  - scipy>=1.15
  - numpy
  - matplotlib-base
  - pydantic>=2.10
  - ruamel.yaml>=0.18
  - pint>=0.24
  - sympy
  - typer
  - coolprop
  - openpyxl
  - c-compiler
  - setuptools>=77
  - pip
  - pip: [lasio, pygfunction]
