"""What every part needs to run: errors, argument checks, random streams, workers, compiling and files.

It may import nothing else of rmcpc. Read `errors.py` and `random_streams.py` first.
"""
