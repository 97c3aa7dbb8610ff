"""A generated meter file and commented site files, to start from."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rmcpc.runtime.random_streams import stream

DAYS = 120
SITE = """\
# A microgrid for `rmcpc solve` and `rmcpc backtest`. Power is in kW, energy in kWh, time in hours.
# A line that starts with # is optional, and shows its default or an example.

p = 0.01                      # allowed probability of a blackout in each step
horizon = 24                  # hours to plan for
# step = 1                    # hours between decisions; the file's own step, kept within 0.25 to 1
# substeps = 10               # parts of a step in which a blackout is looked for
# start_hour = 0              # hour of the day at which a run starts

[data]
file = "{file}"           # relative to this file; the sample is generated, not measured
# timezone = "Europe/Paris"   # and any other option that `rmcpc inspect` asks for

[load]
column = "Load"               # a name, a unique part of one, or a position from 0
# unit = "kW"                 # W, kW, MW, or Wh, kWh, MWh for each interval; else from the header
# kind = "counter"            # for a cumulative meter reading
# scale = 1

[solar]                       # leave out for a site with none
column = "Solar"
scale = 60                    # the sample's column is for 1 kWp; use 1 if yours is the whole array's output

[battery]
capacity = 150
# max_charge = 90             # 0.6 of the capacity an hour
# max_discharge = 90
# charge_efficiency = 1
# discharge_efficiency = 1
# min_soc = 0                 # share of the capacity that is never used

[generator]
max_output = 80
# min_output = 8              # a tenth of max_output
# fuel_price = 1              # an hour at u kW costs fuel_price * u ** fuel_exponent
# fuel_exponent = 0.9
# start_cost = 25.8           # the fuel for half an hour at max_output

[calibration]
innovations = "empirical"     # draw from the fitted residuals and keep their tails; or "gaussian"
# months = ["Jan", "Feb"]     # fit these days only
# weekdays = ["Sat", "Sun"]
"""
ISLAND = """\
# An island with solar, wind, a battery and a diesel, for `rmcpc backtest --continuous`.
# Power is in kW, energy in kWh, time in hours. A line that starts with # is optional.

substeps = 1                  # a step's demand is seen and then constant, as sizing tools assume

[data]
file = "{file}"           # relative to this file; the sample is generated, not measured

[load]
column = "Load"

[solar]
column = "Solar"
scale = 60                    # the sample's column is for 1 kWp; use 1 if yours is the whole array's output

[wind]                        # leave out for a site with none
column = "Wind"               # of speed; for a column of power, leave out power_curve
power_curve = [[3, 0], [6, 3], [9, 10], [12, 15], [25, 15]]   # [m/s, kW]; still outside these speeds
# scale = 1                   # the number of turbines

[battery]
capacity = 150
max_charge = 75
max_discharge = 75
charge_efficiency = 0.95
discharge_efficiency = 0.95
min_soc = 0.2                 # share of the capacity that is never used
initial_soc = 0.5
# wear_cost = 0.05            # for each kWh discharged

[generator]
min_output = 24
max_output = 80
fuel_intercept = 6.4          # litres an hour while running
fuel_slope = 0.25             # litres a kWh
# fuel_curve = [[20, 11.5], [40, 16], [60, 21], [80, 26.4]]   # [kW, litres an hour], in place of those two
fuel_price = 1.5              # for a litre
start_cost = 4
"""
HOME = """\
# A home with solar, a battery and a grid connection, for `rmcpc backtest --continuous`.
# Power is in kW, energy in kWh, time in hours. A line that starts with # is optional.

substeps = 1                  # a step's demand is seen and then constant, as sizing tools assume

[data]
file = "{file}"           # relative to this file; the sample is generated, not measured

[load]
column = "Load"
scale = 0.025                 # the sample is a village's; use 1 for your own meter

[solar]
column = "Solar"
scale = 3                     # the sample's column is for 1 kWp; use 1 if yours is the whole array's output

[battery]
capacity = 8
max_charge = 4
max_discharge = 4
charge_efficiency = 0.95
discharge_efficiency = 0.95
wear_cost = 0.02              # for each kWh discharged

[grid]
import_limit = 6
price = [0.12, 0.3, 0.3, 0.3] # for a kWh: one number, or equal parts of the day from midnight
export_limit = 3              # 0 by default
export_price = 0.05
"""
TEMPLATES = {"village": SITE, "island": ISLAND, "home": HOME}


def sample_csv() -> str:
    """Hourly load with an evening peak and heavy-tailed noise, solar under drifting cloud, and wind."""
    rng, index = stream(0, "sample"), pd.date_range("2025-03-01", periods=24 * DAYS, freq="h", name="Time")
    hours = index.hour.to_numpy()
    usual = 24 + 8 * np.exp(-(((hours - 8) / 2) ** 2)) + 18 * np.exp(-(((hours - 19) / 2.5) ** 2))
    load = usual + lfilter([2.2], [1, -0.75], rng.standard_t(4, len(index)))
    clear = np.sin(np.pi * np.clip(hours - 6, 0, 12) / 12) ** 2
    cloud = lfilter([0.5], [1, -0.9], rng.standard_normal(len(index)))
    solar = 0.9 * clear / (1 + np.exp(cloud - 1))
    wind = np.hypot(*lfilter([1.2], [1, -0.96], rng.standard_normal((2, len(index)))))
    columns = {
        "Load (kW)": load.clip(0).round(2),
        "Solar (kW/kWp)": solar.round(4),
        "Wind (m/s)": wind.round(1),
    }
    table = pd.DataFrame(columns, index)
    title = "Generated by rmcpc init from a random model; these are not measurements\n"
    return title + table.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")
