"""The continuous backtest: a controller and its rivals, run through a site's history without a restart.

It may import the rest of `sites`, and the layers below it. Read `contest.py` first.
"""
