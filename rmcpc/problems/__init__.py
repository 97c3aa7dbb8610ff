"""Ready-made problems and their demand processes."""

from rmcpc.problems.demand import OrnsteinUhlenbeck
from rmcpc.problems.microgrid import Microgrid

__all__ = ["Microgrid", "OrnsteinUhlenbeck"]
