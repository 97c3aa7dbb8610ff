"""From columns of text to a table: its rows of data, its names, and the time of each row.

It may import `formats` and the files of `data` that parse stamps and numbers. Read `location.py` first.
"""
