"""Answers for the whole run: endless operation, a price on failures, and a budget of them.

Each poses a wrapped problem to backward induction. It may import what `emulation` may. Read `periodic.py` first.
"""
