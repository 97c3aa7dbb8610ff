"""From a file in any format, packed or not, to columns of text.

It may import `options.py`, `stamps.py` and `runtime`. Read `reader.py` first.
"""
