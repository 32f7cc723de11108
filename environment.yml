# conda env create -f environment.yml, from the checkout. See docs/guides/install.md.
name: hornopt
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx>=0.9,<0.12
  - petsc # either build will do; for the complex one, on which the horns are faster: petsc=*=complex*
  - petsc4py
  - mpich
  - mpi4py
  - python-gmsh
  - c-compiler
  - numpy>=2
  - scipy>=1.13
  - charset-normalizer
  - jinja2
  - matplotlib-base
  - platformdirs
  - psutil
  - pydantic>=2.8
  - rich
  - shapely>=2.1
  - threadpoolctl
  - tomli-w
  - typer>=0.16
  - pip
  - pip:
      - . # not ".[wheels]", which would overwrite conda's DOLFINx
