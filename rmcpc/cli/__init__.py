"""The command line, and the HTML report that it writes.

It may import every other package. Read `application.py` first.
"""

from rmcpc.cli.application import main as main
