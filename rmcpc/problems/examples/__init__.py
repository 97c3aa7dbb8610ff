"""Small problems that show other uses: a dam, a robot, and decisions with an observable state.

It may import `cfa` and the layers below it. Read `dam.py` first.
"""
