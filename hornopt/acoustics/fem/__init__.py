"""The full-order model. Importing it loads DOLFINx and PETSc, or says why it cannot."""

from hornopt.acoustics.compat import require_fenicsx

require_fenicsx()
