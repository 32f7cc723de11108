"""A horn that is a body of revolution: rows (x, r) in mm. See docs/methods/waveguide.md."""
