"""Storage with rolling wind forecasts, after Ghadimi and Powell (2022).

It may import `cfa` and the layers below it. Read `dynamics.py` first.
"""
