"""A variogram model, fitted to a sample variogram by weighted least squares."""

from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize_scalar, nnls

from pmtorch.core.display import Displayed
from pmtorch.core.errors import InputError
from pmtorch.spatial.kernels import Shape

FEWEST_BINS = 3
RANGES_TRIED = 80
# Ranges are sought up to this many times the furthest bin.
LONGEST_RANGE = 30
# A variogram has no sill if its last bin has climbed less than this much of the way.
LEAST_CLIMB = 0.8
LEAST_STRUCTURE = 0.01


@dataclass(frozen=True)
class VariogramModel(Displayed):
    """A variogram model, which `pmtorch.fit_variogram` returns.

    Called with distances d in km, it returns the semivariances γ(d) = noise_variance +
    field_variance (1 − correlation(d / phi)). `plot()` draws it over the sample variogram.

    Attributes:
        kernel: The name of the correlation function.
        smoothness: The smoothness ν, which only the Matérn function uses.
        noise_variance: The nugget, by which even the nearest places differ.
        field_variance: The partial sill, which is the rise from the nugget to the sill.
        phi: The scale of distance, in km.
        range_km: The practical range, at which the correlation has fallen to 0.05, or to 0 for the
            spherical function.
        misfit: The weighted sum of squares that the fit left.
        warnings: Sentences on why the model cannot be trusted, such as a variogram with no sill.
    """

    kernel: Any
    smoothness: float
    noise_variance: float
    field_variance: float
    phi: float
    misfit: float = float("nan")
    warnings: tuple[str, ...] = ()
    # No field, so that the model still compares, hashes and prints as its few numbers.
    sample: InitVar[pd.DataFrame | None] = None

    def __post_init__(self, sample: pd.DataFrame | None) -> None:
        object.__setattr__(self, "sample", sample)

    @property
    def range_km(self) -> float:
        return self.phi * Shape(self.kernel, self.smoothness).phis_in_range

    def __call__(self, distance_km: Any) -> np.ndarray:
        climb = _climb(Shape(self.kernel, self.smoothness), distance_km, self.phi)
        return self.noise_variance + self.field_variance * climb


def _climb(shape: Shape, distance: Any, phi: float) -> np.ndarray:
    distance = torch.from_numpy(np.array(distance, dtype=float))
    return 1 - shape(distance.reshape(1, -1), distance.new_tensor(phi)).view_as(distance).numpy()


def can_fit(sample: pd.DataFrame) -> bool:
    apart = sample[sample["distance_km"] > 0]
    return len(apart) >= FEWEST_BINS and bool(apart["semivariance"].max() > 0)


def fit(sample: pd.DataFrame, shape: Shape) -> VariogramModel:
    """With gstat's weights, pairs / distance². Needs no starting values: given φ, the two
    variances are a non-negative linear fit, and φ is sought over all that the bins can tell."""
    if not can_fit(sample):
        raise InputError(
            f"A variogram model needs {FEWEST_BINS} bins with pairs, and readings that differ. "
            "Raise cutoff_km, or use more stations."
        )
    # A bin of nothing but stations on one spot would have an infinite weight.
    sample = sample[sample["distance_km"] > 0]
    distance, gamma, pairs = sample[["distance_km", "semivariance", "pairs"]].to_numpy(float).T
    root_weight = np.sqrt(pairs) / distance

    def variances(log_phi: float) -> tuple[np.ndarray, float]:
        columns = np.column_stack([np.ones_like(gamma), _climb(shape, distance, np.exp(log_phi))])
        return nnls(columns * root_weight[:, None], gamma * root_weight)

    limits = np.array([distance.min() * 1.01, LONGEST_RANGE * distance.max()]) / shape.phis_in_range
    grid = np.log(np.geomspace(limits[0], limits[1], RANGES_TRIED))
    best = int(np.argmin([variances(point)[1] for point in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, RANGES_TRIED - 1)]
    found = minimize_scalar(
        lambda point: variances(point)[1], bounds=around, options={"xatol": 1e-9}
    )
    (noise, field), residual = variances(found.x)
    phi = float(np.exp(found.x))
    warnings = _warnings(noise, field, _climb(shape, [distance.min(), distance.max()], phi))
    misfit = float(residual**2)
    return VariogramModel(*shape, float(noise), float(field), phi, misfit, warnings, sample)


def _warnings(noise: float, field: float, climb: np.ndarray) -> tuple[str, ...]:
    if field * (climb[1] - climb[0]) < LEAST_STRUCTURE * (noise + field * climb[1]):
        return ("The variogram is flat: it shows no spatial correlation, and so no range.",)
    if climb[1] < LEAST_CLIMB:
        return (
            "The variogram has no sill within the cutoff, so its range and field variance are "
            "guesses. pmtorch.variogram can remove a trend (trend=1) or look further (cutoff_km); "
            "model=kriging removes one with model.trend=1.",
        )
    return ()
