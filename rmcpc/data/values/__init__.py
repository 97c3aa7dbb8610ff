"""What one column's numbers mean: their unit, their blanks, and whether they are one series or a counter.

It may import `layout` and the files of `data` below `table.py`. Each file stands alone.
"""
