"""The settings that a site file may leave out."""

from rmcpc.data.stamps import HOUR
from rmcpc.problems import Microgrid
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import InputError

# The proportions of the paper's microgrid; its start costs 0.63 hours at full output.
RATE_PER_CAPACITY, LEAST_OUTPUT_SHARE, START_HOURS = 0.6, 0.1, 0.5


def with_defaults(given: dict[str, float], file_step: float) -> dict[str, float]:
    """Defaults are proportions of the site's own sizes, so that no scale is assumed."""
    capacity, most = (
        number("capacity", given["capacity"], least=0),
        number("max_output", given["max_output"], above=0),
    )
    price = given.get("fuel_price", Microgrid.fuel_price)
    exponent = number("fuel_exponent", given.get("fuel_exponent", Microgrid.fuel_exponent), above=0, most=5)
    settings = {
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
        "min_output": LEAST_OUTPUT_SHARE * most,
        "max_output": most,
        "start_cost": START_HOURS * price * most**exponent,
        "fuel_price": price,
        "fuel_exponent": exponent,
    } | given
    # To the second, so that 0.1667 is ten minutes.
    settings["step"] = round(number("step", settings["step"], least=1 / HOUR, most=24) * HOUR) / HOUR
    steps = number("horizon", settings["horizon"], above=0) / settings["step"]
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"horizon must be a whole number of steps of {settings['step']:g} h; got {settings['horizon']:g}"
        )
    return settings
