"""Running a site without end: its demand model, its controller, and a backtest of a whole year.

It may import the rest of `sites`, and the layers below it. Read `controller.py` first.
"""
