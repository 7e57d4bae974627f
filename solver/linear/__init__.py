"""Linear solvers, from PETSc."""
