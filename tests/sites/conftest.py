import numpy as np
import pandas as pd
import pytest

from rmcpc.data import read_site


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


@pytest.fixture(scope="session")
def make_site(tmp_path_factory):
    """A site from the text of its equipment, and a series of load."""

    def make_site(load, equipment):
        folder = tmp_path_factory.mktemp("site")
        load.rename("load (kW)").to_csv(folder / "meter.csv")
        (folder / "site.toml").write_text(f'data.file = "meter.csv"\nload.column = "load"\n{equipment}')
        return read_site(folder / "site.toml")

    return make_site


@pytest.fixture(scope="session")
def sunny(simulate):
    """Four weeks of hourly net demand, with a surplus at noon."""
    hours = np.arange(24)
    sun = np.sin(np.pi * np.clip(hours - 6, 0, 12) / 12) ** 2
    return simulate(4 - 7 * sun, 0.4 + sun, 0.2, 28)
