"""The figures of Ghadimi, Perkins and Powell (2019) and Ghadimi and Powell (2022). Read `storage_runs.py` first."""
