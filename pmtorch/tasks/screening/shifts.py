"""A series, or a stretch of one, that is dated a day early or late."""

from collections.abc import Iterator

import numpy as np

from pmtorch.tasks.screening.findings import Finding
from pmtorch.tasks.screening.neighbours import LEAST_SD, Comparison
from pmtorch.tasks.screening.robust import best_stretch, spread

FEWEST_CHANGES = 12
SHIFT_SDS = 3.8
LEAST_CORRELATION, LEAST_GAIN = 0.4, 0.3
WHOLE_SHARE = 0.85


def shifts(comparison: Comparison) -> Iterator[Finding]:
    """Changes from day to day are compared, since levels match at either date."""
    own, theirs = (
        np.diff(logs, axis=0, prepend=np.nan) for logs in (comparison.own, comparison.consensus)
    )
    scale = np.fmax(spread(theirs), LEAST_SD) / 2

    def loss(misses: np.ndarray) -> np.ndarray:
        """Cauchy's, so that no one day decides."""
        return np.log1p((misses / scale) ** 2)

    padded = np.pad(theirs, ((1, 1), (0, 0)), constant_values=np.nan)
    for word, moved in (("late", padded[:-2]), ("early", padded[2:])):
        gains = loss(own - theirs) - loss(own - moved)
        for station in range(own.shape[1]):
            judged = np.flatnonzero(np.isfinite(gains[:, station]))
            days = judged[best_stretch(gains[judged, station])]
            gain = gains[days, station]
            if len(days) < FEWEST_CHANGES or gain.sum() < SHIFT_SDS * np.linalg.norm(gain):
                continue
            series = np.array([x[days, station] for x in (own, theirs, moved)])
            if not series.std(axis=1).all():
                continue
            as_dated, as_moved = np.corrcoef(series)[0, 1:]
            if as_moved < max(LEAST_CORRELATION, as_dated + LEAST_GAIN):
                continue
            whole = len(days) >= WHOLE_SHARE * len(judged)
            first, last = (0, len(own) - 1) if whole else (days[0] - 1, days[-1])
            text = (
                f"It looks dated a day {word}. Its daily changes correlate {as_dated:.2f} with "
                f"its neighbours' as dated, and {as_moved:.2f} when moved by a day."
            )
            yield Finding(station, "shift", first, last, text)
