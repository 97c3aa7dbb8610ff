"""The tables and figures of Balata et al. (2021), on the microgrid. Read `case_runs.py` first."""
