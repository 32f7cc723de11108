"""What every finite element model shares: meshes, forms, LU and GMRES, and writing fields.

Call `compat.require_dolfinx` before importing a module that needs DOLFINx or PETSc. It starts MPI
to suit the launcher, and says what to do where the libraries are missing.
"""
