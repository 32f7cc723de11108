"""What both horns share: the Helmholtz operator as a pencil, and the sweep that solves it."""
