"""The horn's equations on a gmsh mesh of the user's own, for `hornopt solve --mesh`."""
