"""Outlines as people have them: in any unit, from other programs, or from a scanner."""
