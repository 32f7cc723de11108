"""From the vector of design variables to constants, fields and the mesh; and gradients back."""
