"""The outputs of a PDE: integrals and values at points, and the user's functions of them."""
