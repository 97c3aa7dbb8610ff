"""Stochastic search: optimise any noisy simulator. It knows nothing of energy."""

from rmcpc.search.averaging import RandomIterate, TailAverage
from rmcpc.search.dynamic import FiniteHorizon, SteadyState
from rmcpc.search.equilibria import Actor, Equilibrium, equilibrium
from rmcpc.search.gradients import FiniteDifferences, GaussianSmoothing, Supplied
from rmcpc.search.grid import Grid
from rmcpc.search.learner import Approximation, ContextualLearner
from rmcpc.search.minimization import minimize
from rmcpc.search.newton import Newton
from rmcpc.search.penalties import AugmentedLagrangian, LinearPenalty, QuadraticPenalty
from rmcpc.search.protocol import Iterate, Method, Task
from rmcpc.search.published import SANG, SG, SGF, SNG, SQG
from rmcpc.search.quasigradient import QuasiGradient
from rmcpc.search.result import History, Result
from rmcpc.search.steps import AdaGrad, Diminishing, RMSProp
from rmcpc.search.weights import DirichletProcess, Kernel

__all__ = [
    "SANG",
    "SG",
    "SGF",
    "SNG",
    "SQG",
    "Actor",
    "AdaGrad",
    "Approximation",
    "AugmentedLagrangian",
    "ContextualLearner",
    "Diminishing",
    "DirichletProcess",
    "Equilibrium",
    "FiniteDifferences",
    "FiniteHorizon",
    "GaussianSmoothing",
    "Grid",
    "History",
    "Iterate",
    "Kernel",
    "LinearPenalty",
    "Method",
    "Newton",
    "QuadraticPenalty",
    "QuasiGradient",
    "RMSProp",
    "RandomIterate",
    "Result",
    "SteadyState",
    "Supplied",
    "TailAverage",
    "Task",
    "equilibrium",
    "minimize",
]
