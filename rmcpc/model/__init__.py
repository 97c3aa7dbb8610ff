"""What a user writes: a problem, the spaces of its states and controls, and a policy.

It may import `numerics` and `runtime`. Read `problem.py` first.
"""
