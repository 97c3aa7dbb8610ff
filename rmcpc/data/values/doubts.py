"""Values that are well formed but unlikely to be measurements: an outage logged as zeros, or a change of unit."""

import numpy as np
import pandas as pd

from rmcpc.data.options import Notes, option, quoted
from rmcpc.data.stamps import DAY
from rmcpc.runtime.checks import Array

# A series that is zero in fewer of its other rows than this has no habit of stopping.
RARELY_ZERO = 0.01
# The step between W and kW is 1,000, and the seasons blur it.
UNIT_STEP, LEAST_ROWS = 300, 24


def check_plausible(series: pd.Series, lengths: Array, is_energy: bool, notes: Notes) -> None:
    known = series.notna().to_numpy()
    series, lengths = series[known], lengths[known]
    if len(series) >= 2 * LEAST_ROWS and lengths.all():
        _check_zeros(series, lengths, notes)
        _check_level((series / lengths if is_energy else series).abs(), notes)


def _check_zeros(series: pd.Series, lengths: Array, notes: Notes) -> None:
    zero = series.to_numpy() == 0
    runs = np.cumsum(~zero)
    long = zero & ((np.bincount(runs, lengths * zero) >= DAY) & (np.bincount(runs, zero) > 2))[runs]
    if long.any() and not long.all() and zero[~long].mean() < RARELY_ZERO:
        notes.warn(
            f"{quoted(series.name)} is zero for {lengths[long].sum() / DAY:.3g} day(s), first from "
            f"{series.index[np.argmax(long)]:%Y-%m-%d %H:%M}, and hardly ever otherwise; if the meter was out, "
            f"skip the zeros with {option('missing', 0)}"
        )


def _check_level(sizes: pd.Series, notes: Notes) -> None:
    """Split where the logarithm's mean changes most, and compare the high values on the two sides."""
    sizes = sizes[sizes > 0]
    if len(sizes) < 2 * LEAST_ROWS:
        return
    logs = np.log(sizes.to_numpy())
    split = 1 + int(np.abs(np.cumsum(logs - logs.mean())[:-1]).argmax())
    spans = sizes.index[split] - sizes.index[0], sizes.index[-1] - sizes.index[split]
    # A night is no change.
    if min(split, len(logs) - split) < LEAST_ROWS or min(spans) < pd.Timedelta(days=1):
        return
    ratio = np.exp(np.quantile(logs[split:], 0.95) - np.quantile(logs[:split], 0.95))
    if max(ratio, 1 / ratio) > UNIT_STEP:
        notes.warn(
            f"{quoted(sizes.name)} is about {max(ratio, 1 / ratio):,.0f} times {'larger' if ratio > 1 else 'smaller'} "
            f"from {sizes.index[split]:%Y-%m-%d %H:%M} on; if its unit changes there, split the file"
        )
