# conda env create -f environment.yml; conda activate eit-dolfinx; pip install .
name: eit-dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.12
  - fenics-dolfinx >=0.10,<0.12
  - petsc * real*  # even for complex admittivities
  - petsc4py
  - mpi4py
  - python-gmsh
  - contourpy
  - h5py
  - jinja2
  - matplotlib-base
  - numpy
  - pillow
  - pydantic
  - pymatreader
  - python-calamine
  - pyvista
  - rich
  - scipy
  - threadpoolctl
  - typer
  - pip  # for mmgpy, which conda-forge lacks
