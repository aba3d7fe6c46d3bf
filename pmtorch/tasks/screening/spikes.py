"""A lone reading far above what the neighbours predict."""

from collections.abc import Iterator

import numpy as np

from pmtorch.tasks.screening.findings import Finding, Panel, figure
from pmtorch.tasks.screening.neighbours import LEAST_SD, Comparison
from pmtorch.tasks.screening.robust import running_median, spread

SPIKE_SDS = 5.0
# On the log scale, above every neighbour and above the station's own days before and after.
ABOVE_NEIGHBOURS, ABOVE_ADJACENT = np.log(1.6), np.log(2.5)
SEASON_DAYS = 61
FEWEST_READINGS = 10


def spikes(panel: Panel, comparison: Comparison, prediction: np.ndarray) -> Iterator[Finding]:
    own = comparison.own
    residuals = own - prediction
    level = running_median(residuals, SEASON_DAYS)
    residuals = residuals - level
    # Winter is noisier than summer, at some stations by far.
    seasonal = spread(running_median(np.abs(residuals), SEASON_DAYS)[None])
    sds = residuals / np.fmax(np.fmax(spread(residuals), seasonal), LEAST_SD)
    highest = np.fmax.reduce(comparison.witnesses, -1) + level.clip(min=0)
    padded = np.pad(residuals, ((1, 1), (0, 0)), constant_values=np.nan)
    adjacent = np.nan_to_num(np.fmax(padded[:-2], padded[2:]))
    lone = (own - highest > ABOVE_NEIGHBOURS) & (residuals - adjacent > ABOVE_ADJACENT)
    judged = np.isfinite(residuals).sum(0) >= FEWEST_READINGS
    for day, station in np.argwhere(lone & judged & (sds > SPIKE_SDS)):
        expected = comparison.as_readings(prediction[day, station], station)
        text = (
            f"It reads {figure(panel.values[day, station])} where its neighbours predict "
            f"{figure(float(expected))}, which is {sds[day, station]:.0f} standard deviations "
            "off. No neighbour shares the rise."
        )
        yield Finding(station, "spike", day, day, text)
