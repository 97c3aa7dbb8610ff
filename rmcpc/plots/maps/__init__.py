"""Maps over a slice of the states and controls: of admissible sets, policies and true risk.

In every map, `over` names the axes and `at` holds the rest. Read `../slices.py` and `single.py` first.
"""
