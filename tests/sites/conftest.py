import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def simulate():
    """A seasonal Ornstein–Uhlenbeck series by its textbook recursion, sharing nothing with the package."""

    def simulate(mean, volatility, reversion, days, seed=0, draw="standard_normal", **shape):
        slots = len(mean)
        decay = np.exp(-reversion * 24 / slots)
        spread = np.tile(volatility, days) * np.sqrt((1 - decay**2) / (2 * reversion))
        shocks = getattr(np.random.default_rng(seed), draw)(size=days * slots, **shape)
        deviations = [0.0]
        for shock in (spread * shocks / shocks.std())[:-1]:
            deviations.append(decay * deviations[-1] + shock)
        index = pd.date_range("2023-01-01", periods=days * slots, freq=pd.Timedelta(days=1) / slots)
        return pd.Series(np.tile(mean, days) + deviations, index)

    return simulate
