"""Regression Monte Carlo: backward induction, and the policies that it yields.

It may import `evaluation` and the layers below it, and never a concrete problem. Read `solver.py` first.
"""
