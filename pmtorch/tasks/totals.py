"""From joint draws of a map to each zone's km² and residents above a limit, and mean exposure."""

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from pmtorch.tasks.pieces import Pieces
from pmtorch.tasks.zones import Zones, shared

# Added to each piece's amount, so that a cell with no land or no residents still has a mean.
SLIVER = 1e-9


class Totals:
    """Sums over the zones, to which the pieces' draws are added a few at a time."""

    def __init__(self, zones: Zones, pieces: Pieces) -> None:
        self.zones = zones
        self.pieces = pieces
        self.weights = zones.shared_among(pieces.piece_of, len(pieces.cell))
        self._sums: dict[tuple[str, str], np.ndarray] = {}

    def of_residents(self, factors: list[np.ndarray]) -> csc_array:
        """Return the residents [zones, pieces], with a factor for each of every zone's points."""
        pairs = zip(self.zones.points["residents"], factors, strict=True)
        weighted = [(km, residents * factor) for (km, residents), factor in pairs]
        return shared(weighted, self.pieces.piece_of, len(self.pieces.cell))

    def add(self, pieces: np.ndarray, annual: np.ndarray, broken: dict[str, np.ndarray]) -> None:
        """Add some pieces' draws [draws, pieces, years] of annual means and standards broken."""
        drawn = {(key, name): x for key, x in broken.items() for name in self.weights}
        if "residents" in self.weights:
            drawn["", "exposure"] = annual
        for (key, name), values in drawn.items():
            weights = self.weights["residents" if name == "exposure" else name][:, pieces]
            by_piece = values.transpose(1, 2, 0) * self.pieces.supported[pieces, None, None]
            sums = (weights @ by_piece.reshape(len(by_piece), -1)).reshape(-1, *by_piece.shape[1:])
            self._sums[key, name] = self._sums.get((key, name), 0) + sums

    def by_cell(self, figures: pd.DataFrame) -> pd.DataFrame:
        """Average the pieces' figures over each cell's area, and their mean over its residents.

        The rows go place by place, and within a place by year.
        """
        area = self.weights["area_km2"][[0]].toarray()[0] + SLIVER
        table = self._averaged(figures, area)
        if "residents" in self.weights:
            residents = self.weights["residents"][[0]].toarray()[0] + SLIVER * area
            table["exposure"] = self._averaged(figures[["annual_mean"]], residents)
        return table

    def _averaged(self, figures: pd.DataFrame, amounts: np.ndarray) -> pd.DataFrame:
        if self.pieces.points is None:
            return figures.copy()
        cell = self.pieces.cell
        shares = amounts / np.bincount(cell, amounts)[cell]
        averaging = csr_array((shares, (cell, np.arange(len(cell)))))
        means = averaging @ figures.to_numpy(float).reshape(len(cell), -1)
        # Rounding errors must not lift a sure breach above a chance of 1.
        return pd.DataFrame(means.reshape(-1, figures.shape[1]).round(12), columns=figures.columns)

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
