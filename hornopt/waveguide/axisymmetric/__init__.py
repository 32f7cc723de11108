"""A horn that is a body of revolution: rows (x, r) in mm. docs/waveguide.md has the method."""
