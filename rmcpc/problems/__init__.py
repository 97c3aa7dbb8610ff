"""Ready-made problems, their demand and forecast processes, and the policies made for them."""

from rmcpc.core.lazy import lazy_names
from rmcpc.problems.dam import Dam
from rmcpc.problems.demand import OrnsteinUhlenbeck
from rmcpc.problems.demand_response import DemandResponse
from rmcpc.problems.forecasts import BackwardErrors, CorrelatedErrors, ErrorDistribution, LinkedPrice
from rmcpc.problems.microgrid import Microgrid
from rmcpc.problems.microgrid_policies import CycleCharging, LoadFollowing, reserve_lookahead
from rmcpc.problems.observable import BudgetNewsvendor, WindCommitment, value_of_state
from rmcpc.problems.robot import Robot
from rmcpc.problems.storage import BurnWarning, Storage

__all__ = [
    "BackwardErrors",
    "BudgetNewsvendor",
    "BurnWarning",
    "CorrelatedErrors",
    "CycleCharging",
    "Dam",
    "DemandResponse",
    "ErrorDistribution",
    "LinkedPrice",
    "LoadFollowing",
    "Microgrid",
    "OrnsteinUhlenbeck",
    "Robot",
    "Storage",
    "WindCommitment",
    "contest",
    "guard_storage",
    "reserve_lookahead",
    "solve_storage",
    "value_of_state",
]
# These bring in the solvers, which take a while to import.
__getattr__ = lazy_names(
    __name__, {"contest": "families", "guard_storage": "storage_reduced", "solve_storage": "storage_reduced"}
)
