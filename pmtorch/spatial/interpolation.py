"""Inverse-distance weighting: the plain baseline, and the filler of covariates."""

import numpy as np
from scipy.spatial.distance import cdist

NEAREST_KM = 1e-3


def inverse_distance(values: np.ndarray, known_km: np.ndarray, wanted_km: np.ndarray) -> np.ndarray:
    """[rows, wanted] from values [rows, known] with gaps, weighted by 1/d²; NaN in an empty row."""
    weights = cdist(known_km, wanted_km).clip(min=NEAREST_KM) ** -2.0
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) @ weights) / (np.isfinite(values) @ weights)
