"""Rough values of a sum's parameters, from the moments of regression residuals."""

import numpy as np
from scipy.spatial import KDTree

LEAST_SHARE = 0.03


def _mean_square(values: np.ndarray, default: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.mean(finite**2)) if len(finite) else default


def moment_estimates(design: np.ndarray, response: np.ndarray, km: np.ndarray) -> dict[str, float]:
    seen = np.isfinite(response)
    columns = design[seen]
    ridge = np.eye(columns.shape[1])
    fitted = design @ np.linalg.solve(
        columns.T @ columns + 1e-3 * ridge, columns.T @ response[seen]
    )
    residuals = response - fitted
    total = max(_mean_square(residuals, 1), 1e-6)
    lasting = np.nansum(residuals, 0) / (seen.sum(0) + 1)
    daily = residuals - lasting

    def share(differences: np.ndarray) -> float:
        """The semivariance, as a share of the whole variance."""
        return float(np.clip(_mean_square(differences, total) / (2 * total), LEAST_SHARE, 0.9))

    neighbour = KDTree(km).query(km, min(2, len(km)))[1].reshape(len(km), -1)[:, -1]
    apart = share(daily - daily[:, neighbour])
    between_stations = max(float(lasting.var()), LEAST_SHARE * total)
    return {
        "noise_variance": total * apart / 2,
        "field_variance": total * (1 - apart / 2),
        "pacf": 1 - share(np.diff(daily, axis=0)),
        "local_variance": total * apart / 4,
        "station_variance": between_stations / 2,
        "lasting_variance": between_stations / 2,
    }
