"""Where a constraint fails: the noise that causes it, and the states and controls at which it just does.

It may import the files of `admissible` up to `protocol`. Read `survey.py` first.
"""
