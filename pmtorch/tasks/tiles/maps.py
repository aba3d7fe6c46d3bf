"""A map: whole if it can be held and no workers are asked for, and else in tiles."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pmtorch.core.batches import batch_size
from pmtorch.core.days import by_day
from pmtorch.core.errors import InputError, counted
from pmtorch.core.memory import HOST
from pmtorch.core.packages import imported
from pmtorch.core.progress import track
from pmtorch.models.protocols import PredictsOwnTable
from pmtorch.tasks import prediction, trust
from pmtorch.tasks.grids import Layout, Squares, Tally, lay_out, maps_of
from pmtorch.tasks.periods import is_forecast
from pmtorch.tasks.prediction import Overall, Prediction
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.cf import labelled_maps
from pmtorch.tasks.runs.rasters import geotiff_writer, raster_names
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.tiles.files import STORE, MapFiles, opened, zarr_writer
from pmtorch.tasks.tiles.making import Made, Maker, Tile, tile_side, tiles_of

log = logging.getLogger(__name__)

MAP_CELLS = 10_000
# The page's pictures are some 500 squares wide.
MOST_SQUARES_SHOWN = 160_000


def predict_map(run: Run, options: PredictOptions, folder: Path | None) -> Prediction:
    """Make the map. If it is made in tiles, they are written to `folder` as they finish."""
    if isinstance(run.model, PredictsOwnTable):
        return prediction.predict(run, options)
    scope, _ = prediction.scope_of(run, options)
    layout = lay_out(scope.model, options, MAP_CELLS)
    cells = int(layout.squares.within.sum())
    can_be_held = cells * len(scope.days) <= prediction.MOST_ROWS
    maker = Maker(run, options, scope, layout.around, int(torch.randint(2**31, ())))
    if can_be_held and not options.asks_for_tiles:
        grid = layout.grid(options, scope.days)
        table = maker.table(grid.sites, grid.supported)
        return prediction.finished(run, options, scope.on(grid), table)
    if folder:
        return _in_tiles(maker, layout, folder)
    if not can_be_held:
        raise InputError(
            f"{cells:,} cells on {len(scope.days):,} dates are too many to hold in memory. Give "
            "out=FOLDER, and the map is written there in tiles; or ask for fewer days or cells."
        )
    with TemporaryDirectory(prefix="pmtorch-") as name:
        found = _in_tiles(maker, layout, Path(name))
        return replace(found, whole=opened(Path(name)).load())


def _in_tiles(maker: Maker, layout: Layout, folder: Path) -> Prediction:
    # What is missing must be said before the work, and not after its first tile.
    zarr_writer()
    geotiff_writer()
    scope = maker.scope
    x, y, within = layout.squares
    north_up = Squares(x, y[::-1], within[::-1])
    side = tile_side(north_up, scope, len(maker.run.support.weights))
    tiles = tiles_of(north_up, side)
    log.info(
        "Mapping %s at %s, in %s.",
        counted(within.sum(), "cell"),
        counted(len(scope.asked), "time"),
        counted(len(tiles), "tile"),
    )
    with ExitStack() as stack:
        made = track(_each_made(maker, tiles, stack), "Making the tiles", len(tiles))
        tally = _written(stack.enter_context(closing(made)), maker, north_up, side, folder)
    return _read_back(maker, layout, tally, opened(folder))


def _each_made(maker: Maker, tiles: list[Tile], stack: ExitStack) -> Iterator[Made]:
    """Return the tiles as they finish. Any workers stay until the `stack` is closed."""
    options = maker.options
    count = min(options.workers or 1, len(tiles))
    if options.scheduler is None and count <= 1:
        return map(maker.made, tiles)
    imported("distributed", "Making a map on several workers", extra="tiles")
    from pmtorch.tasks.tiles import clusters, sharing

    if options.scheduler is None:
        client = stack.enter_context(clusters.started(count))
    else:
        client = stack.enter_context(clusters.joined(options.scheduler))
    return stack.enter_context(closing(sharing.made_by(client, maker, tiles)))


def _written(
    tiles: Iterable[Made], maker: Maker, north_up: Squares, side: int, folder: Path
) -> Tally:
    """Write each tile as it comes, and return the tally of them all."""
    tallies = {}
    files = None
    with ExitStack() as stack:
        for made in tiles:
            tallies[made.tile.row, made.tile.column] = made.tally
            if not made.arrays:
                continue
            if files is None:  # the first tile shows which variables there are
                blank = _blank(maker, north_up, made.arrays)
                rasters = raster_names(blank, maker.scope.threshold(maker.options))
                files = MapFiles(folder, blank, rasters, side)
                stack.callback(files.close)
            files.write(made)
        if files:
            files.finish()
    tally = sum((tallies[corner] for corner in sorted(tallies)), Tally())
    tally.require_cells()
    return tally


def _blank(maker: Maker, squares: Squares, names: Iterable[str]) -> xr.Dataset:
    """Return the whole map with its labels, in arrays that take no memory."""
    scope = maker.scope
    nothing = np.broadcast_to(np.float32(np.nan), (len(scope.asked), *squares.within.shape))
    times = scope.asked.rename("date")
    maps = maps_of(maker.around.network, squares.x, squares.y, times, dict.fromkeys(names, nothing))
    network = by_day(scope.network) if scope.averaged else scope.network
    return labelled_maps(maps, network, threshold=scope.threshold(maker.options))


def _read_back(maker: Maker, layout: Layout, tally: Tally, maps: xr.Dataset) -> Prediction:
    """Judge the whole map, and take from it as many cells as a page can show."""
    scope = maker.scope
    options = maker.options
    state = maps["supported"][0].to_numpy()
    inside = np.isfinite(state)
    # What the stations cannot support is not quoted, unless that is all there is.
    quoted = state == 1 if tally.unsupported < tally.cells else inside

    step = _thinning(inside.shape, len(scope.days))
    rows, columns = _lattice(inside, step)
    grid = layout._replace(squares=layout.squares.part(rows, columns)).grid(options, scope.days)
    notes = tally.notes(layout.around)
    if step > 1:
        notes.append(
            f"The page shows one cell in {step} each way, and can miss a small town. Its warnings "
            f"are of all cells, which {STORE} and the GeoTIFF files hold."
        )
        if is_forecast(scope.network, options, scope.days):
            notes.append(
                "The forecast's headline and its table by zone are of those fewer cells too, as "
                f"on a map of {step * layout.around.cell_km:.3g} km."
            )
    grid = replace(grid, notes=notes, assumed=tally.assumed)

    levels = []
    names = {*raster_names(maps, scope.threshold(options)), "q50", "p_exceed"}
    shown: dict[str, list[np.ndarray]] = {name: [] for name in sorted(names)}
    times_in_chunk = maps["mean"].encoding["chunks"][0]
    for first in track(range(0, len(scope.asked), times_in_chunk), "Checking the map"):
        some = maps.isel(date=slice(first, first + times_in_chunk))
        arrays = {name: some[name].to_numpy() for name in shown}
        for name, values in arrays.items():
            shown[name].append(values[:, rows, columns][:, grid.inside])
        for number, time in enumerate(scope.asked[first : first + times_in_chunk]):
            table = pd.DataFrame({name: x[number][quoted] for name, x in arrays.items()})
            levels.append(trust.levels_by_time(table.assign(date=time)))
    table = pd.DataFrame({name: np.vstack(parts).T.ravel() for name, parts in shown.items()})
    overall = Overall(state[inside] == 1, pd.concat(levels))
    found = prediction.finished(maker.run, options, scope.on(grid), table, overall)
    return replace(found, in_tiles=True)


def _thinning(shape: tuple[int, ...], times: int) -> int:
    """Return how many squares apart the page's are. It keeps two rows and two columns."""
    most = min(MOST_SQUARES_SHOWN, batch_size(times, HOST))
    return min(math.ceil(math.sqrt(math.prod(shape) / most)), min(shape) // 2)


def _lattice(inside: np.ndarray, step: int) -> tuple[slice, slice]:
    """Return the rows and columns of the middle of each block, or of others if those are blank."""
    row = column = step // 2
    if not inside[row::step, column::step].any():
        row, column = np.argwhere(inside)[0] % step
    return slice(row, None, step), slice(column, None, step)
