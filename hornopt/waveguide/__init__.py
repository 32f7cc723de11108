"""An axisymmetric loudspeaker waveguide, in mm and Hz. It is used through its case file."""
