"""The one linear solver, for real and complex matrices on a real or a complex build of PETSc."""
