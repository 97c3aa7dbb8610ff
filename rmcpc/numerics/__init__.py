"""Numerical tools that know nothing of problems: random numbers, quadrature, interpolation, a trust region.

It may import `runtime`. Read `quadrature.py` first.
"""
