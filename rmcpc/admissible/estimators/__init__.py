"""The estimators of Balata et al. (2021), one file each, which simulate on a fixed design.

It may import the files of `admissible` itself, but not `adaptive`. Read `fixed_design.py` first.
"""
