"""A site file's settings, with those that it may leave out, and as the arguments of a microgrid."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rmcpc.data.options import DataWarning, check_keys
from rmcpc.data.stamps import HOUR
from rmcpc.problems import Microgrid, SiteMicrogrid
from rmcpc.problems.microgrid.equipment import checked_fuel_curve, checked_prices, fuel_rate
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import InputError

# The proportions of the paper's microgrid; its start costs 0.63 hours at full output.
RATE_PER_CAPACITY, LEAST_OUTPUT_SHARE, START_HOURS = 0.6, 0.1, 0.5
FUEL_LINE = ("fuel_intercept", "fuel_slope")
FUEL_KEYS = (*FUEL_LINE, "fuel_curve", "fuel_exponent")
LISTS = ("fuel_curve", "price", "export_price")
# A diesel burns about 0.25 litres a kWh, so a slope above this was given in another unit.
STEEPEST_SLOPE = 10.0


def with_defaults(given: Mapping[str, Any], file_step: float) -> dict[str, Any]:
    """Defaults are proportions of the site's own sizes, so that no scale is assumed."""
    given = {key: value if key in LISTS else number(key, value) for key, value in given.items()}
    capacity = number("capacity", given["capacity"], least=0)
    settings: dict[str, Any] = {
        "p": 0.05,
        "horizon": 48.0,
        "step": min(max(file_step, 0.25), 1.0),
        "substeps": 10,
        "start_hour": 0.0,
        "capacity": capacity,
        "max_charge": RATE_PER_CAPACITY * capacity,
        "max_discharge": RATE_PER_CAPACITY * capacity,
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "min_soc": 0.0,
    }
    settings |= _generator(given) if "max_output" in given else {}
    settings |= _grid(given) if "import_limit" in given else {}
    settings |= given
    # To the second, so that 0.1667 is ten minutes.
    settings["step"] = round(number("step", settings["step"], least=1 / HOUR, most=24) * HOUR) / HOUR
    steps = number("horizon", settings["horizon"], above=0) / settings["step"]
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"horizon must be a whole number of steps of {settings['step']:g} h; got {settings['horizon']:g}"
        )
    return settings


def microgrid_arguments(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with any changes, as a microgrid takes them."""
    check_keys(changes, [*(each.name for each in fields(SiteMicrogrid)), *FUEL_LINE], "argument")
    given = dict(settings)
    step, horizon = given.pop("step"), given.pop("horizon")
    if changes.keys() & FUEL_KEYS:  # One way to describe the fuel replaces another.
        kept = FUEL_LINE if changes.keys() & FUEL_LINE else ()
        given = {key: value for key, value in given.items() if key in kept or key not in FUEL_KEYS}
    given = {"max_output": 0.0, **given, "dt": step, "n_steps": round(horizon / step), **changes}
    if (curve := _fuel_curve(given)) is not None:
        given["fuel_curve"] = curve
    return {key: value for key, value in given.items() if key not in FUEL_LINE}


def _fuel_curve(settings: Mapping[str, Any]) -> Any:
    """The points of the generator's fuel curve, or None where its fuel is a power of its output."""
    ways = [key for key in ("fuel_curve", "fuel_slope", "fuel_exponent") if settings.get(key) is not None]
    if "fuel_intercept" in settings and "fuel_slope" not in ways:
        raise InputError("fuel_intercept needs fuel_slope, in litres a kWh; give both or neither")
    if len(ways) > 1:
        raise InputError(f"{ways[0]} and {ways[1]} both describe the fuel; keep one")
    most = settings.get("max_output", 0.0)
    if "fuel_slope" in ways:
        idle = number("fuel_intercept", settings.get("fuel_intercept", 0.0), least=0)
        slope = number("fuel_slope, in litres a kWh,", settings["fuel_slope"], least=0, most=STEEPEST_SLOPE)
        return checked_fuel_curve([[0.0, idle], [most, idle + slope * most]], most)
    return checked_fuel_curve(settings["fuel_curve"], most) if "fuel_curve" in ways else None


def _generator(given: Mapping[str, Any]) -> dict[str, float]:
    most = number("max_output", given["max_output"], above=0)
    price = given.get("fuel_price", Microgrid.fuel_price)
    if (curve := _fuel_curve(given)) is None:
        exponent = given.get("fuel_exponent", Microgrid.fuel_exponent)
        fuel = {"fuel_exponent": number("fuel_exponent", exponent, above=0, most=5)}
        rate = most**exponent
    else:
        fuel, rate = {"fuel_intercept": 0.0} if "fuel_slope" in given else {}, float(fuel_rate(curve, most))
    return {
        "min_output": LEAST_OUTPUT_SHARE * most,
        "start_cost": START_HOURS * price * rate,
        "fuel_price": price,
        **fuel,
    }


def _grid(given: Mapping[str, Any]) -> dict[str, float]:
    for key in ("price", "export_price"):
        checked_prices(key, given.get(key, 0.0))
    limits = [number(key, given.get(key, 0.0), least=0) for key in ("import_limit", "export_limit")]
    if not any(limits):
        raise InputError(
            "a grid whose limits are both 0 does nothing; raise import_limit, or leave out [grid]"
        )
    if "export_limit" not in given and given.get("export_price"):
        message = "export_price has no effect, since export_limit is 0 by default; give export_limit in kW"
        warnings.warn(message, DataWarning, stacklevel=4)
    return {"export_limit": 0.0, "export_price": 0.0}
