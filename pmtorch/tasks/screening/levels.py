"""A station whose level leaves its neighbours': at once, as a step, or slowly, as a drift.

A sound station's weekly residuals wander too, and follow the seasons. So each shape is tested by
generalised least squares, against a covariance that allows for both.
"""

from typing import NamedTuple

import numpy as np

from pmtorch.tasks.screening.findings import Finding, Kind, Panel
from pmtorch.tasks.screening.neighbours import CLIP_SDS, LEAST_SD, REGRESSORS, Comparison
from pmtorch.tasks.screening.robust import best_stretch, median, running_median, spread

WEEK, MOST_BLOCKS, FEWEST_BLOCKS, SHORTEST_BLOCKS = 7, 208, 8, 3
MOST_CENSORED = 1 / 3
# Standard deviations in units of a block's noise: of the wander, of a yearly wave, of the response
# to the neighbours' season (for each unit of its log), and of the lasting level.
WANDER, WAVE, RESPONSE, LEVEL = 0.8, 0.8, 8.0, 100.0
WANDER_DAYS, SEASON_DAYS, YEAR = 30, 61, 365.25
LEVEL_SDS = 4.5
# A stretch with two ends has many more ways to arise by chance, so its score is discounted.
TWO_ENDS = 0.67
SMALLEST_CHANGE = np.log(1.2)


class Shape(NamedTuple):
    """It covers the blocks from `start` to before `stop`. `size` is on the log scale."""

    sds: float
    kind: Kind
    start: int
    stop: int
    size: float


def changes_of_level(
    panel: Panel, comparison: Comparison, prediction: np.ndarray, stations: np.ndarray
) -> tuple[list[Finding], np.ndarray]:
    """The clearest among neighbours, and all `stations` worth testing again once those are blanked.

    A station's step shows, reversed and weaker, at the stations that it helps to predict.
    """
    residuals = comparison.own - prediction
    width = max(WEEK, -(-len(residuals) // MOST_BLOCKS))
    middle = running_median(residuals, 2 * WEEK + 1)
    reach = CLIP_SDS * np.fmax(spread(residuals - middle), LEAST_SD)
    means, counts = _block_means(middle + np.clip(residuals - middle, -reach, reach), width)
    hidden = _block_means(np.where(panel.censored, 1.0, np.nan), width)[1]
    means[hidden > MOST_CENSORED * (counts + hidden)] = np.nan
    seasons = _block_means(running_median(prediction, SEASON_DAYS), width)[0]
    noise = _noise(means)
    found: dict[int, Finding] = {}
    sds = np.zeros(len(noise))
    for station in stations:
        blocks = np.flatnonzero(np.isfinite(means[:, station]))
        if len(blocks) < FEWEST_BLOCKS:
            continue
        covariance = _covariance(blocks * width, counts[blocks, station], seasons[blocks, station])
        own, precision = means[blocks, station], np.linalg.inv(covariance) / noise[station] ** 2
        shape = _best_shape(own, blocks, precision)
        if shape is not None:
            # A season of its own, as on a mountain, is the better account if it explains more.
            seasonal = _with_a_free_wave(precision, blocks * width)
            if own @ (precision - seasonal) @ own > shape.sds**2:
                shape = _best_shape(own, blocks, seasonal)
        if shape is not None:
            sds[station] = shape.sds
            edges = np.append(blocks * width, len(residuals))
            found[station] = _finding(panel, comparison, prediction, station, shape, edges)
    rivals = sds[panel.nearest[:, :REGRESSORS]].max(1)
    return [found[at] for at in found if sds[at] >= rivals[at]], np.array(list(found), int)


def _block_means(values: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.arange(0, len(values), width)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan), counts


def _noise(means: np.ndarray) -> np.ndarray:
    """Each station's, from successive blocks, and drawn towards the network's."""
    changes = np.diff(means, axis=0) / np.sqrt(2)
    rough = spread(changes)
    counts = np.isfinite(changes).sum(0)
    squares = np.nansum(np.minimum(changes**2, (3 * rough) ** 2), 0)
    pooled = (squares + FEWEST_BLOCKS * median(rough) ** 2) / (counts + FEWEST_BLOCKS)
    return np.fmax(np.sqrt(pooled), LEAST_SD / 2)


def _covariance(days: np.ndarray, counts: np.ndarray, season: np.ndarray) -> np.ndarray:
    apart, season = np.abs(days[:, None] - days), season - season.mean()
    return (
        np.diag(np.median(counts) / counts)
        + WANDER**2 * np.exp(-apart / WANDER_DAYS)
        + WAVE**2 * np.cos(2 * np.pi * apart / YEAR)
        + RESPONSE**2 * np.outer(season, season)
        + LEVEL**2
    )


def _with_a_free_wave(precision: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The precision once a yearly wave of any size and phase is integrated out."""
    wave = np.column_stack([f(2 * np.pi * days / YEAR) for f in (np.cos, np.sin)])
    weighted = precision @ wave
    return precision - weighted @ np.linalg.solve(wave.T @ weighted, weighted.T)


def _best_shape(means: np.ndarray, blocks: np.ndarray, precision: np.ndarray) -> Shape | None:
    """Of every stretch at another level, and every ramp that runs to the end."""
    count, weighted = len(means), precision @ means
    totals = np.append(0, weighted.cumsum())
    corners = np.pad(precision.cumsum(0).cumsum(1), (1, 0))
    # A stretch from the start is the same test as the stretch after it.
    start, stop = np.triu_indices(count + 1, SHORTEST_BLOCKS)
    allowed = (start > 0) & (count - (stop - start) >= SHORTEST_BLOCKS)
    start, stop = start[allowed], stop[allowed]
    information = corners[stop, stop] - 2 * corners[start, stop] + corners[start, start]
    steps = totals[stop] - totals[start], information, start, stop
    lasting = _strongest("step", *(x[stop == count] for x in steps))
    passing = _strongest("step", *steps)

    start = np.arange(count - FEWEST_BLOCKS + 1)
    ramps = (blocks - blocks[start, None]).clip(min=0) / (blocks[-1] - blocks[start, None])
    information = (ramps @ precision * ramps).sum(1)
    drift = _strongest("drift", ramps @ weighted, information, start, np.full_like(start, count))
    # Once a change is established, the shape that fits best describes it.
    best = max(passing, drift)
    if max(lasting.sds, drift.sds, TWO_ENDS * passing.sds) < LEVEL_SDS:
        return None
    return best if abs(best.size) > SMALLEST_CHANGE else None


def _strongest(
    kind: Kind, scores: np.ndarray, information: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> Shape:
    sds = np.abs(scores) / np.sqrt(information)
    at = sds.argmax()
    return Shape(sds[at], kind, start[at], stop[at], scores[at] / information[at])


def _finding(
    panel: Panel,
    comparison: Comparison,
    prediction: np.ndarray,
    station: int,
    shape: Shape,
    edges: np.ndarray,
) -> Finding:
    """`edges` are the first day of each block, and the end."""
    residuals = comparison.own[:, station] - prediction[:, station]
    days = np.flatnonzero(np.isfinite(residuals))
    inside = (days >= edges[shape.start]) & (days < edges[shape.stop])
    to_the_end = shape.stop == len(edges) - 1
    if shape.kind == "step":
        inside = _to_the_day(residuals[days], days, inside, to_the_end)
    expected = comparison.as_readings(prediction[days, station], station)
    ratios = panel.values[days, station] / np.where(expected > 0, expected, np.nan)
    if shape.kind == "drift":
        before, after = (float(median(x)) for x in np.array_split(ratios[inside], 5)[::4])
        text = f"Beside its neighbours, it drifts to {_times(after, before)} its earlier level"
    else:
        during, otherwise = float(median(ratios[inside])), float(median(ratios[~inside]))
        # The data cannot say which side of one step is right. The later is blamed, unless the
        # earlier is both shorter and further from what the neighbours read.
        beside = median(comparison.ratio[panel.nearest[station, :REGRESSORS]])
        odd = np.abs(
            np.log(np.fmax([during, otherwise], 1e-9) * comparison.ratio[station] / beside)
        )
        if to_the_end and odd[1] > odd[0] and inside.mean() > 0.5:
            inside, during, otherwise = ~inside, otherwise, during
        text = f"Beside its neighbours, it reads {_times(during, otherwise)} its usual level"
    text += f": a change of {shape.sds:.0f} standard deviations, allowing for the seasons."
    if shape.kind == "drift":
        text += " When it began is known only roughly."
    elif to_the_end:
        text += " The other side of the step may be the wrong one."
    first, last = days[inside][[0, -1]]
    return Finding(station, shape.kind, 0 if inside[0] else first, last, text)


def _times(level: float, usual: float) -> str:
    return f"{level / usual:.2f} times" if usual > 0 else "far more than"


def _to_the_day(
    residuals: np.ndarray, days: np.ndarray, inside: np.ndarray, to_the_end: bool
) -> np.ndarray:
    """A step's ends, each moved by up to a week to where the level changes."""
    during, otherwise = median(residuals[inside]), median(residuals[~inside])
    gains = np.abs(residuals - otherwise) - np.abs(residuals - during)
    first, last = days[inside][[0, -1]]
    certain = (days >= first + WEEK) & ((days <= last - WEEK) | to_the_end)
    gains[certain] = np.abs(gains).sum()
    gains[(days < first - WEEK) | (days > last + WEEK)] = -1
    moved = np.zeros_like(inside)
    moved[best_stretch(gains)] = True
    return moved if 0 < moved.sum() < len(moved) else inside
