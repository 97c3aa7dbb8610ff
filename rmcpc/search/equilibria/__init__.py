"""Equilibria among several actors with noisy costs.

It may import `search` and its methods. Read `solver.py` first.
"""
