"""From joint draws of a map to each zone's km² and residents above a limit, and mean exposure."""

import numpy as np
import pandas as pd

from pmtorch.tasks.pieces import Pieces
from pmtorch.tasks.zones import Zones


class Totals:
    """Sums over the zones, to which the pieces' draws are added a few at a time."""

    def __init__(self, zones: Zones, pieces: Pieces) -> None:
        self.zones = zones
        self.pieces = pieces
        self.weights = zones.shared_among(pieces.piece_of, len(pieces.cell))
        self._sums: dict[tuple[str, str], np.ndarray] = {}

    def add(self, pieces: slice, annual: np.ndarray, broken: dict[str, np.ndarray]) -> None:
        """Add some pieces' draws [draws, pieces, years] of annual means and standards broken."""
        drawn = {(key, name): x for key, x in broken.items() for name in self.weights}
        if "residents" in self.weights:
            drawn["", "exposure"] = annual
        for (key, name), values in drawn.items():
            weights = self.weights["residents" if name == "exposure" else name][:, pieces]
            by_piece = values.transpose(1, 2, 0) * self.pieces.supported[pieces, None, None]
            sums = (weights @ by_piece.reshape(len(by_piece), -1)).reshape(-1, *by_piece.shape[1:])
            self._sums[key, name] = self._sums.get((key, name), 0) + sums

    def table(self, standards: list[str], years: pd.Series) -> pd.DataFrame:
        """`total` and `left_out` are km² for the area, and else residents."""
        frames = []
        names = [*self.weights, *(["exposure"] if "residents" in self.weights else [])]
        for key, name in ((key, name) for key in standards for name in names):
            base = "residents" if name == "exposure" else name
            total = self.zones.totals[base]
            counted = self.weights[base] @ self.pieces.supported.astype(float)
            draws = self._sums["" if name == "exposure" else key, name]
            if name == "exposure":
                draws = draws / np.where(counted > 0, counted, np.nan)[:, None, None]
            # With no relief, or nothing to go by, any figure would mislead.
            unknown = (counted == 0) & (total > 0) | bool(self.zones.grid.assumed)
            draws = np.where(unknown[:, None, None], np.nan, draws).reshape(-1, draws.shape[-1])
            low, high = np.quantile(draws, [0.025, 0.975], axis=1)
            columns = {
                "zone": np.repeat(list(self.zones.shapes), len(years)),
                "standard": key,
                "quantity": name,
                "mean": draws.mean(1),
                "q2.5": low,
                "q97.5": high,
                "year": np.tile(years, len(self.zones.shapes)),
                "total": np.repeat(total, len(years)),
                "left_out": np.repeat((total - counted).round(6).clip(0), len(years)),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
