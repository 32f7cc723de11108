"""The search by gradient: projected limited-memory BFGS, and SQP under nonlinear constraints.

Its time and memory grow as n, and no part of it takes n calls. docs/methods/sqp.md states it.
"""
