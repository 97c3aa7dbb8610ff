"""Experiments that solve a problem many times: comparisons of estimators, and frontiers of cost against risk.

It may import every layer but `cli`. Read `estimator_sweep.py` first.
"""
