"""Learning the best decision for each observable state (Hannah, Powell and Blei).

It may import the files of `search` itself. Read `learner.py` first.
"""
