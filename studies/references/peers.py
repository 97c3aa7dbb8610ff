"""The put and the trading problem of `known_answers`, as a user of StOpt or QuantLib would solve them.

StOpt's own backward loop takes no Python model, so these are NumPy loops around its regression.
Each returns a function that values its policy on given noise (paths, steps, 1), as a cost by path.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array

Valuer = Callable[[Array], Array]
SPOT, STRIKE, RATE, VOLATILITY, DATES = 36.0, 40.0, 0.06, 0.2, 50
TRADES, MOST_STOCK, DECAY = 50, 10, np.exp(-2 * 0.02)


def local_linear(points: Array, cells: int, constant: bool = False) -> Any:
    """StOpt's regression on points (dim, M); `constant` where they all coincide."""
    from pystopt import regression

    return regression.LocalLinearRegression(constant, points, np.full(len(points), cells, dtype=np.int32))


def stopt_put(rng: np.random.Generator, n_paths: int, cells: int) -> Valuer:
    discounts = np.exp(-RATE * np.arange(1, DATES + 1) / DATES)

    def prices(z: Array) -> Array:
        drift = (RATE - VOLATILITY**2 / 2) / DATES
        return SPOT * np.exp(np.cumsum(drift + VOLATILITY / DATES**0.5 * z, axis=0))

    spots, fits = prices(rng.standard_normal((DATES, n_paths))), {}
    cash = discounts[-1] * np.maximum(STRIKE - spots[-1], 0)
    for date in range(DATES - 2, -1, -1):
        model, payoff = local_linear(spots[date][None], cells), discounts[date] * (STRIKE - spots[date])
        weights = model.getCoordBasisFunction(cash)
        cash = np.where((payoff > 0) & (payoff > model.reconstruction(weights)), payoff, cash)
        fits[date] = model, weights

    def value(noise: Array) -> Array:
        spots = prices(noise[:, :DATES, 0].T.copy())
        cash = discounts[-1] * np.maximum(STRIKE - spots[-1], 0)
        for date, (model, weights) in fits.items():
            payoff = discounts[date] * (STRIKE - spots[date])
            waiting = model.getValues(spots[date][None], weights)
            cash = np.where((payoff > 0) & (payoff > waiting), payoff, cash)
        return -cash

    return value


def stopt_trading(rng: np.random.Generator, n_paths: int, cells: int) -> Valuer:
    def prices(z: Array) -> Array:
        path = np.full(z.shape, 5.0)
        for n in range(1, TRADES):
            path[n] = 5 + DECAY * (path[n - 1] - 5) + np.sqrt(1 - DECAY**2) * z[n - 1]
        return path

    spots, fits = prices(rng.standard_normal((TRADES, n_paths))), {}
    cash = np.zeros((MOST_STOCK + 1, n_paths))
    for n in range(TRADES - 1, -1, -1):
        model, price = local_linear(spots[n][None], cells, constant=n == 0), spots[n]
        weights = model.getCoordBasisFunctionMultiple(cash)
        worth = np.diff(model.reconstructionMultiple(weights), axis=0)  # of one more unit
        earlier = cash.copy()
        earlier[:-1] = np.where(worth > price, cash[1:] - price, earlier[:-1])
        earlier[1:] = np.where(worth < price, cash[:-1] + price, earlier[1:])
        cash, fits[n] = earlier, (model, np.diff(weights, axis=0))

    def value(noise: Array) -> Array:
        spots = prices(noise[:, :, 0].T)
        stock, cost = np.zeros(len(noise), dtype=int), np.zeros(len(noise))
        for n, price in enumerate(spots):
            (model, weights), trade = fits[n], np.zeros(len(noise), dtype=int)
            for level in range(stock.min(), stock.max() + 1):
                rows = np.flatnonzero(stock == level)
                for move, unit in ((1, level), (-1, level - 1)):
                    if 0 <= unit < MOST_STOCK and len(rows):
                        worth = model.getValues(price[None, rows], weights[unit])
                        trade[rows[move * (worth - price[rows]) > 0]] = move
            stock, cost = stock + trade, cost + trade * price
        return cost

    return value


def quantlib_put(seed: int, calibration_paths: int, n_paths: int) -> tuple[float, float]:
    """The cost of the put by `MCAmericanEngine` on fresh paths of its own, and its standard error."""
    import QuantLib as ql

    today, counter = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, counter)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, counter)),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), ql.AmericanExercise(today, today + 365)
    )
    engine = ql.MCAmericanEngine(
        process,
        "pseudorandom",
        timeSteps=DATES,
        requiredSamples=n_paths,
        nCalibrationSamples=calibration_paths,
        seed=2 * seed + 1,  # A seed of zero means the clock.
        seedCalibration=2 * seed + 2,
    )
    option.setPricingEngine(engine)
    return -option.NPV(), option.errorEstimate()
