"""Out-of-sample simulation, risk audits and paired comparisons, for any policy.

It may import `admissible` and the layers below it. Read `simulation.py` first.
"""
