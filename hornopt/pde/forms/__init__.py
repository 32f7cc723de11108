"""A user's forms, rewritten in real arithmetic and compiled.

So one adjoint serves real and complex problems on either build of DOLFINx, and an output such as
|u|², which has no complex derivative, needs no care.
"""
