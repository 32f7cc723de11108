"""From a bilinear form and its Dirichlet conditions to a linear system."""
