"""One file for each command, named after it, with a Typer function `command` whose docstring is its help.

`rmcpc --help` imports them all, so they import anything heavy, NumPy included, inside the function.

It may import the rest of `cli`, and every other package. Read `solve.py` first.
"""
