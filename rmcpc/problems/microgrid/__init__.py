"""The microgrid of Balata et al. (2021): its demand, its deterministic model and its usual rules.

It may import `cfa` and the layers below it. Read `dynamics.py` first.
"""
