# PETSc, SLEPc and MUMPS from conda-forge. `make demo` and `make test` install this by themselves.
# To do it by hand, see docs/install.md.
name: sosolve
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - numpy
  - scipy
  - threadpoolctl

  - petsc >=3.25 real*
  - petsc4py
  - slepc
  - slepc4py
  # Only with this release are solves taken from MUMPS directly, which is twice as fast.
  - mumps-mpi 5.8.*
  - mpi4py
  # Open MPI starts more slowly, and needs options for more ranks than cores and for root.
  - mpich
  # The solver might otherwise pick BLIS.
  - libblas=*=*openblas

  # Only the tests and benchmarks need the rest. Without VTK, gmsh's CAD kernel needs no Qt.
  - calculix
  - python-gmsh
  - occt=*=novtk*
  - scikit-umfpack
