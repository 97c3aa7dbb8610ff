"""What `--out` writes: figures, tables and one HTML page.

It may import `cli/output.py`, and every other package. Read `page.py` first.
"""
