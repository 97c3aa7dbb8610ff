"""A real site: its file, the demand model calibrated to its history, and backtests on that history.

It may import `data`, `problems` and the layers below them. Read `site.py` first.
"""
