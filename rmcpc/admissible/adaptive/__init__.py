"""The default estimator, which chooses its own simulations near the edge of the admissible set.

It may import the files of `admissible` itself, but not `estimators`. Read `estimator.py` first.
"""
