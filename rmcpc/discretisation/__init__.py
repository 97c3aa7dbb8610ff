"""What the methods derive from a problem: its cells and pieces, its repeated steps, and the search over controls.

It may import `model` and the layers below it. Read `partition.py` first.
"""
