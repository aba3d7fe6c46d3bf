"""Speciated readings from known sources. The first two are those of Aurina et al., section 3.2.

The series are smoothed white noise, not waves, so this shares no algebra with the fit.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from pmtorch.core.network import Network
from pmtorch.models.sources.options import Options

SPECIES = 6
SOURCES = 2
RHO = (0.1, 0.2, 0.15, 0.05)  # per day
PHI = (1 / 300, 1 / 400, 1 / 200, 1 / 500)  # per km
BETA = {
    "intercept": (-0.5, 0.3),
    "suburban": (0.5, -0.4),
    "urban": (0.8, -0.7),
    "altitude": (0.1, -0.1),
}
OTHER_BETA_SD = 0.4
# Of positive sources, on the log scale; real-valued ones have a series of sd 1.
SERIES_SD = 0.7
DAY_SD, LOCAL_SD = 0.15, 0.15
# The noise, as shares of a species' typical size and of its level.
PLAIN_FLOOR, FLOOR, FRACTION = 0.2, 0.05, 0.1


def simulate(
    layout: Network,
    options: Options,
    design: np.ndarray,
    terms: list[str],
    rng: np.random.Generator,
) -> tuple[Network, dict[str, np.ndarray]]:
    """The truth is scaled and ordered as a fit reports it."""
    sources, stations = options.n_sources or SOURCES, len(layout.stations)
    rho, phi = np.resize(RHO, sources), np.resize(PHI, sources)
    beta = OTHER_BETA_SD * rng.standard_normal((sources, len(terms)))
    for column, term in enumerate(terms):
        published = BETA.get(term, ())[:sources]
        beta[: len(published), column] = published
    distance = cdist(layout.xyz, layout.xyz)
    gamma = beta @ design.T + [_gaussian(np.exp(-((p * distance) ** 2) / 2), rng) for p in phi]

    delay = options.priors.delay_sd * rng.standard_normal((sources, stations))
    delay *= options.delays != "none" and stations > 1
    if options.delays != "by_source":
        delay[:] = delay[0]
    sampled = layout.readings.notna().to_numpy()
    course, series, scale = _courses(options, rho, delay, sampled.any(1), rng)
    g = np.exp(gamma.T) * course
    profile = rng.dirichlet(np.ones(max(SPECIES, 3 * sources // 2)), sources)
    value = np.where(sampled[..., None], _noisy(g @ profile, options, rng), np.nan)

    beta[:, 0] += np.log(scale)
    amplitude = np.exp(gamma) * scale[:, None]
    truth = {"profile": profile, "beta": beta, "rho": rho, "phi": phi, "amplitude": amplitude}
    truth |= {"delay": delay, "contribution": g.transpose(2, 1, 0), "series": series}
    order = np.argsort(-np.abs(g[sampled]).sum(0))
    truth = {name: values[order] for name, values in truth.items()}
    if options.delays != "by_source":
        truth["delay"] = delay[0]

    names = [f"species_{number + 1}" for number in range(profile.shape[1])]
    axes = {"date": layout.days, "station": layout.stations.index.to_numpy(str), "species": names}
    species = xr.Dataset({"value": (list(axes), value)}, axes)
    readings = layout.readings * 0 + value.sum(-1)
    return replace(layout, readings=readings, species=species, weather={}), truth


def _gaussian(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    strengths, directions = np.linalg.eigh(covariance)
    return directions @ (np.sqrt(strengths.clip(0)) * rng.standard_normal(len(strengths)))


def _courses(
    options: Options, rho: np.ndarray, delay: np.ndarray, days: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """g / exp(γ) on [days, stations, sources]; on the sampled `days`, the common series
    [sources, days] in units of its typical size; and that size."""
    time, courses, series, scales = np.arange(len(days), dtype=float), [], [], []
    day_sd, local_sd = (DAY_SD, LOCAL_SD) if options.local else (0.0, 0.0)
    for rate, delays in zip(rho, delay, strict=True):
        # White noise under a Gaussian window has the kernel exp(−ρ² Δt² / 2).
        step = 0.25 / rate
        knots = np.arange(
            -30 * step - abs(delays).max(), len(days) + 30 * step + abs(delays).max(), step
        )
        shocks = rng.standard_normal(len(knots)) * (2 / np.pi) ** 0.25 * np.sqrt(rate * step)
        shocks *= SERIES_SD if options.positive else 1
        shifted = [
            np.exp(-((rate * (time[:, None] - d - knots)) ** 2)) @ shocks for d in (0, *delays)
        ]
        u = np.column_stack(shifted) + day_sd * rng.standard_normal((len(days), 1))
        common, u = u[days, 0], u[:, 1:] + local_sd * rng.standard_normal((len(days), len(delays)))
        if options.positive:
            u, common = np.exp(u), np.exp(common + local_sd**2 / 2)
            scale = common.mean()
        else:
            scale = np.sqrt((common**2).mean() + local_sd**2)
        courses.append(u)
        series.append(common / scale)
        scales.append(scale)
    return np.stack(courses, -1), np.array(series), np.array(scales)


def _noisy(level: np.ndarray, options: Options, rng: np.random.Generator) -> np.ndarray:
    size = np.abs(level).mean((0, 1))
    sd = (
        np.hypot(FLOOR * size, FRACTION * level)
        if options.proportional_noise
        else PLAIN_FLOOR * size
    )
    return level + sd * rng.standard_normal(level.shape)
