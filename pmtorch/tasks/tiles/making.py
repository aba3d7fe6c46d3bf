"""Cutting a map into tiles, and making one. A worker and a single process run the same code."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.memory import HOST, within_memory
from pmtorch.core.network import Sites
from pmtorch.tasks.cells import Surroundings
from pmtorch.tasks.grids import Squares, Tally, cells_among, on_squares
from pmtorch.tasks.prediction import Scope, predicted, require_values
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.predictive import field_means
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import seeded

# The side of a GeoTIFF's blocks is a multiple of this.
SIDE_STEP = 16
# A map is cut into about so many tiles at least, so that workers can share it. A fit with
# several support points gets fewer, as each tile factorises the model again at each point.
FEWEST_TILES = 16
FEWEST_TILES_FACTORISED = 4
# The numbers held for a cell, with the copies made of them: for its layers; and at each time, for
# its results and for each daily covariate.
NUMBERS_OF_LAYERS = 300
NUMBERS_OF_RESULTS = 30
NUMBERS_OF_WEATHER = 4


class Tile(NamedTuple):
    """A rectangle of a map, and the row and the column of its first square in the whole."""

    row: int
    column: int
    squares: Squares

    @property
    def window(self) -> tuple[slice, slice]:
        height, width = self.squares.within.shape
        return slice(self.row, self.row + height), slice(self.column, self.column + width)


class Made(NamedTuple):
    """A tile's variables on (time, y, x), of which it has none if all its squares are blank."""

    tile: Tile
    arrays: dict[str, np.ndarray]
    tally: Tally


def tile_side(squares: Squares, scope: Scope, support_points: int) -> int:
    """Return the side in squares. It heeds neither workers nor device, so no number does."""
    at_each_time = NUMBERS_OF_RESULTS + NUMBERS_OF_WEATHER * len(scope.model.needs.weather)
    fitting = batch_size(NUMBERS_OF_LAYERS + at_each_time * len(scope.days), HOST, Room.TABLE)
    fewest = FEWEST_TILES if support_points == 1 else FEWEST_TILES_FACTORISED
    side = math.isqrt(min(fitting, squares.within.size // fewest))
    return max(SIDE_STEP, side - side % SIDE_STEP)


def tiles_of(squares: Squares, side: int) -> list[Tile]:
    """Return the tiles that meet the region, the fullest first, so that workers end together."""
    tiles = []
    for row in range(0, len(squares.y), side):
        for column in range(0, len(squares.x), side):
            part = squares.part(slice(row, row + side), slice(column, column + side))
            if part.within.any():
                tiles.append(Tile(row, column, part))
    return sorted(tiles, key=lambda tile: -tile.squares.within.sum())


@dataclass(frozen=True)
class Maker:
    """All that it takes to make one map, or any tile of it."""

    run: Run
    options: PredictOptions
    scope: Scope
    around: Surroundings
    seed: int

    def table(self, sites: Sites, supported: np.ndarray) -> pd.DataFrame:
        """Return all that the map holds, in a row for each of these cells and each time."""
        run = self.run
        options = self.options
        scope = self.scope
        fields = field_means(scope.model, run.support, sites) if options.fields else {}
        # With one seed, all tiles have the same draws of the fields as a map that is made whole.
        with seeded(self.seed):
            table = predicted(run, scope, sites, options.draws, scope.threshold(options), "cells")
        table["supported"] = np.repeat(supported, len(scope.asked))
        for name, means in fields.items():  # a day's hours are averaged
            table[name] = means.reshape(len(table), -1).mean(1)
        return table

    @within_memory()
    def made(self, tile: Tile) -> Made:
        scope = self.scope
        cells = cells_among(tile.squares, self.around, self.options, scope.days)
        if cells.sites is None:
            return Made(tile, {}, cells.tally)
        table = self.table(cells.sites, cells.supported)
        times = scope.asked[np.arange(len(table)) % len(scope.asked)]
        require_values(table["mean"], times, scope.clock)
        return Made(tile, on_squares(table, cells.inside, np.float32), cells.tally)
