"""The horn's dimensions, its gmsh mesh, and how the nodes follow a design."""
