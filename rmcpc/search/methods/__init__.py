"""The search methods, and the gradient estimates, step rules and penalties that they are built from.

It may import the files of `search` itself. Read `newton.py`, the default, first.
"""
