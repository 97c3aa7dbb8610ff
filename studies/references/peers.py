"""Two options and the trading problem of `known_answers`, as a user of StOpt or QuantLib would solve them.

StOpt's own backward loop takes no Python model, so these are NumPy loops around its regression.
Each returns a function that values its policy on given noise (paths, steps, noises), as a cost by path.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array

Valuer = Callable[[Array], Array]
SPOT, STRIKE, RATE, VOLATILITY, DATES = 36.0, 40.0, 0.06, 0.2, 50
ASSETS, CALL_SPOT, CALL_RATE, DIVIDEND, YEARS, CALL_DATES = 5, 100.0, 0.05, 0.1, 3, 9
TRADES, MOST_STOCK, DECAY = 50, 10, np.exp(-2 * 0.02)


def local_linear(points: Array, cells: int, constant: bool = False) -> Any:
    """StOpt's regression on points (dim, M); `constant` where they all coincide."""
    from pystopt import regression

    return regression.LocalLinearRegression(constant, points, np.full(len(points), cells, dtype=np.int32))


def stopt_put(rng: np.random.Generator, n_paths: int, cells: int) -> Valuer:
    discounts = np.exp(-RATE * np.arange(1, DATES + 1) / DATES)

    def market(z: Array) -> tuple[Array, Array]:
        drift = (RATE - VOLATILITY**2 / 2) / DATES
        spots = SPOT * np.exp(np.cumsum(drift + VOLATILITY / DATES**0.5 * z, axis=0))
        return spots, discounts[:, None] * (STRIKE - spots[:, 0])

    return _stopping(market, rng.standard_normal((DATES, 1, n_paths)), cells)


def stopt_max_call(rng: np.random.Generator, n_paths: int, cells: int) -> Valuer:
    """It regresses on the prices in order of size, which is far more accurate than on the prices as they come."""
    step = YEARS / CALL_DATES
    discounts = np.exp(-CALL_RATE * step * np.arange(1, CALL_DATES + 1))

    def market(z: Array) -> tuple[Array, Array]:
        drift = (CALL_RATE - DIVIDEND - VOLATILITY**2 / 2) * step
        spots = np.sort(CALL_SPOT * np.exp(np.cumsum(drift + VOLATILITY * step**0.5 * z, axis=0)), axis=1)
        return spots, discounts[:, None] * (spots[:, -1] - CALL_SPOT)

    return _stopping(market, rng.standard_normal((CALL_DATES, ASSETS, n_paths)), cells)


def _stopping(market: Callable[[Array], tuple[Array, Array]], z: Array, cells: int) -> Valuer:
    """Longstaff and Schwartz's method. `market` maps noise (dates, assets, paths) to prices and payoffs."""
    (spots, payoffs), fits = market(z), {}
    cash = np.maximum(payoffs[-1], 0)
    for date in range(len(z) - 2, -1, -1):
        model, payoff = local_linear(spots[date], cells), payoffs[date]
        weights = model.getCoordBasisFunction(cash)
        cash = np.where((payoff > 0) & (payoff > model.reconstruction(weights)), payoff, cash)
        fits[date] = model, weights

    def value(noise: Array) -> Array:
        spots, payoffs = market(noise[:, : len(z)].transpose(1, 2, 0).copy())
        cash = np.maximum(payoffs[-1], 0)
        for date, (model, weights) in fits.items():
            waiting = model.getValues(spots[date], weights)
            cash = np.where((payoffs[date] > 0) & (payoffs[date] > waiting), payoffs[date], cash)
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

    process, exercise = _quantlib_market(SPOT, RATE, 0.0, 1)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), exercise)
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


def quantlib_max_call(seed: int, calibration_paths: int, n_paths: int) -> tuple[float, float]:
    """As `quantlib_put`, by `MCAmericanBasketEngine`."""
    import QuantLib as ql

    process, exercise = _quantlib_market(CALL_SPOT, CALL_RATE, DIVIDEND, YEARS)
    option = ql.BasketOption(ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, CALL_SPOT)), exercise)
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([process] * ASSETS, np.eye(ASSETS).tolist()),
        "pseudorandom",
        timeSteps=CALL_DATES,
        requiredSamples=n_paths,
        nCalibrationSamples=calibration_paths,
        seed=2 * seed + 1,
    )
    option.setPricingEngine(engine)
    return -option.NPV(), option.errorEstimate()


def _quantlib_market(spot: float, rate: float, dividend: float, years: int) -> tuple[Any, Any]:
    """One asset's price process, and the right to exercise at any step of it."""
    import QuantLib as ql

    today, counter = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, each, counter)) for each in (dividend, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, counter)),
    )
    return process, ql.AmericanExercise(today, today + 365 * years)
