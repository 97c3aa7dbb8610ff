"""A lower bound on every policy's cost, by information relaxation (Brown, Smith and Sun 2010).

Notation: V is any estimate of the cost to come, and A(x, u) = E[cost + V(next state)] − V(x) is the
advantage. A policy's expected cost is V at the start plus its expected sum of advantages. No policy
has a smaller sum on a path than the best plan that knows the path's noise, which gives the bound.

It may import what `emulation` may. Read `lower_bound.py` first.
"""
