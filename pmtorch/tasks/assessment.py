"""Where the yearly limits are broken: at stations with their gaps filled, and on a map."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from pydantic import Field, NonNegativeInt
from torch import Tensor

from pmtorch.core.batches import batch_size
from pmtorch.core.days import LEAST_HOURS, by_day
from pmtorch.core.display import Displayed, short_repr
from pmtorch.core.errors import InputError, counted
from pmtorch.core.instruments import is_sensor
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network, Sites
from pmtorch.core.progress import track
from pmtorch.core.region import is_one_spot
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.models.joint import JointDraws, Summarise, shared_out
from pmtorch.solvers.neighbours.layout import compact_groups
from pmtorch.tasks import trust
from pmtorch.tasks.contradictions import contradicted
from pmtorch.tasks.grids import Grid, GridOptions, make_grid
from pmtorch.tasks.impact.deaths import Deaths, Impact, NoDeaths
from pmtorch.tasks.impact.options import ImpactOptions
from pmtorch.tasks.pieces import cut_cells
from pmtorch.tasks.places import at_stations
from pmtorch.tasks.predictive import chunks
from pmtorch.tasks.runs.cf import labelled_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.compliance import Figures, within_reach
from pmtorch.tasks.scoring.limits import LimitOptions, Standard, pollutant_key
from pmtorch.tasks.scoring.scores import days_in
from pmtorch.tasks.sizes import require_assessment
from pmtorch.tasks.territories import indicators
from pmtorch.tasks.totals import Totals
from pmtorch.tasks.years import Years, to_the_years_ends
from pmtorch.tasks.zones import Zones

MAP_CELLS = 5000
# About so many numbers describe a place on one day.
NUMBERS_PER_PLACE_DAY = 8
KNOTS = 300


class AssessOptions(GridOptions, LimitOptions):
    impact: Any
    draws: int = Field(ge=20)
    map: bool
    folds: NonNegativeInt


@dataclass
class Assessment(Displayed):
    """Where the limits are broken, and who lives there. `Result.assess` returns it.

    `plot()` maps the mean of the latest year ("annual_mean"). The other maps are named after their
    columns, such as "days_over_50" and "p_eu_2030". Add the year for an earlier one, as in
    "annual_mean_2017".

    Attributes:
        stations: A row for each `station` and `year`. It has `annual_mean` in µg/m³ and the other
            figures that the standards limit, such as `days_over_50`, each with its quantiles.
            `p_<standard>` is the chance that the standard was broken. Columns that start with
            `recorded_` are of the readings alone, with no gap filled.
        cells: The same figures for each cell and year, with its coordinates, whether it is
            `supported` by the stations, its `area_km2`, and its `residents` and their `exposure` if
            they are known. It is None without a map.
        maps: The cells' figures as an xarray Dataset on (year, y, x), or None without a map.
        zones: A row for each `zone`, `year`, `standard` and `quantity`, with its `mean`, `q2.5` and
            `q97.5`. The quantities are the `area_km2` and the `residents` above the limits, and the
            mean `exposure`. The zone "all" is the whole map. It is None without a map.
        impact: The deaths a year for each `zone`, `year` and `scenario`, with their `mean`, `q2.5`
            and `q97.5`. The scenario "attributable" has all that the air causes, and a standard's
            name has those that meeting it would avoid. It is None if none could be counted, and a
            note says why.
        indicators: The figures of limits that apply to a whole territory, or None if there are
            none.
        contradicted: The stations whose cell says the opposite about a standard, with the chance
            and the mean by each. It is None without a map.
        standards: The standards that were judged by, by name.
        notes: Sentences on what was assumed or left out.
        warnings: Sentences on where the answer cannot be trusted. Read them first.
    """

    stations: pd.DataFrame
    cells: pd.DataFrame | None
    maps: xr.Dataset | None
    standards: dict[str, Standard]
    notes: list[str]
    zones: pd.DataFrame | None = None
    grid: Grid | None = None
    warnings: list[str] = field(default_factory=list)
    contradicted: pd.DataFrame | None = None
    indicators: pd.DataFrame | None = None
    deaths: Impact | None = None
    network: Network = field(kw_only=True)  # with the layers that the map was made from

    @property
    def impact(self) -> pd.DataFrame | None:
        """The deaths a year, or None if none could be counted. A note then says why."""
        return None if self.deaths is None else self.deaths.table

    @cached_property
    def figures(self) -> Figures:
        return Figures(self.standards)

    def __repr__(self) -> str:
        places = counted(self.stations["station"].nunique(), "station")
        if self.grid is not None:
            places += f" and {counted(len(self.grid.supported), 'cell')}"
        years = " to ".join(map(str, self.stations["year"].agg(["min", "max"]).unique()))
        return short_repr("Assessment", f"of {places} in {years}", len(self.warnings))


def assess(run: Run, options: AssessOptions) -> Assessment:
    fitted = run.reading_model("An assessment")
    if len(fitted.network.days) == 1 and not fitted.traits.maps_days:
        raise InputError(
            f"model={run.name} is of one day or one mean, and has no joint draws over days. "
            "Fit model=spacetime."
        )
    impact = ImpactOptions.parse(options.impact)
    model = to_the_years_ends(fitted)
    network = model.network
    standards, unjudged = _standards(options, network)
    figures = Figures(standards)
    period = Years(network)
    years = period.table
    notes = [*period.notes, *_notes(model), *unjudged]

    grid = None
    if options.map and is_one_spot(model.whole_network):
        notes.append(
            "No map is made, as all the readings are from one spot. To map the land around it, "
            "fit with data.border."
        )
    elif options.map:
        grid = make_grid(model, options, network.days, MAP_CELLS)
    cells = _places_at_once(grid.sites) if grid else 0
    places = (len(network.stations) + cells) * len(years)
    require_assessment(options.draws, len(network.days) if grid else 0, places, model.device)
    totals = _totals(grid, options, model) if grid else None
    try:
        deaths = Deaths(impact, network, totals, standards, years, options.draws)
    except NoDeaths as reason:
        deaths = None
        notes.append(f"No deaths are counted, as {reason}")

    drawn = _at_stations(model, run.support, options.draws, partial(figures.of, period=period))
    stations = _stations(drawn, figures, period, options)
    territories, lacking = indicators(drawn[..., 0].cpu().numpy(), period, standards)
    notes += lacking
    found = Assessment(
        stations, None, None, standards, notes, indicators=territories, network=fitted.network
    )
    if totals is not None:
        in_pieces = _in_pieces(model, run.support, options.draws, period, figures, totals, deaths)
        found = _with_map(found, totals, in_pieces, years, options.type)
        found.deaths = None if deaths is None else deaths.result()

    daily = by_day(network)
    daily = replace(daily, readings=daily.readings.loc[period.days])
    found.warnings = trust.of_run(run) + trust.of_assessment(daily, stations, found.cells)
    if totals is not None:
        found.warnings += trust.of_residents(network) + totals.zones.doubts
    if found.deaths is not None:
        found.warnings += found.deaths.warnings
    return found


def _standards(options: LimitOptions, network: Network) -> tuple[dict[str, Standard], list[str]]:
    """Return the standards to judge by, and notes of the rules that these readings cannot show."""
    if doubts := trust.of_unit(network):
        raise InputError(doubts[0])
    standards, unjudged = within_reach(options.shown(network), network)
    if standards:
        return standards, unjudged
    if unjudged:
        cause = unjudged[0]
    elif known := options.listed(network.pollutant):
        cause = f"No standard is this network's country's. Name one: standards={next(iter(known))}."
    else:
        cause = f"No limit values are known for {network.pollutant}."
    raise InputError(
        f"{cause} Give limits of your own like this: '+limits.{pollutant_key(network.pollutant)}"
        ".own={label: Ours, daily: 50, days: 35, yearly: 40}'"
    )


def _notes(model: ReadingModel) -> list[str]:
    notes = []
    if sensors := int(is_sensor(model.whole_network).sum()):
        notes.append(
            f"The stations are the references alone. The map also learns from "
            f"{counted(sensors, 'low-cost sensor')}, which are held to no limit."
        )
    if model.network.clock.hourly:
        notes.append(
            "Limits on days are applied to daily means, from joint draws of each day's hours. A "
            f"day counts as read if {LEAST_HOURS} of its hours were."
        )
    return notes


def _totals(grid: Grid, options: AssessOptions, model: ReadingModel) -> Totals:
    zones = Zones(grid)
    whole = [own[0] for own in zones.points.values()]
    return Totals(zones, cut_cells(grid, options.surroundings(model), whole))


def _stations(
    drawn: Tensor, figures: Figures, period: Years, options: LimitOptions
) -> pd.DataFrame:
    """Return a row for each station and year: what it read, its verdicts, and its coverage."""
    recorded = figures.recorded(period).set_index(["station", "year", "readings"])
    stations = recorded.add_prefix("recorded_").reset_index().merge(period.table, on="year")
    stations = pd.concat([stations, figures.verdicts(drawn)], axis=1)
    stations["coverage"] = stations["readings"] / days_in(stations["year"])
    if (first := options.with_quality(period.network.pollutant)) and first.quality:
        stations["enough_days"] = stations["coverage"] >= first.quality.coverage
    return stations.assign(**figures.enough(period))


def _with_map(
    found: Assessment, totals: Totals, in_pieces: pd.DataFrame, years: pd.DataFrame, kind: str
) -> Assessment:
    """Return the stations' assessment with its cells and zones. Cells are sites of that `kind`."""
    zones = totals.zones
    grid = zones.grid
    of_cells = {"supported": grid.supported}
    of_cells |= {name: weights[[0]].toarray()[0] for name, weights in zones.weights.items()}
    table = totals.by_cell(in_pieces)
    table = table.assign(**{name: np.repeat(x, len(years)) for name, x in of_cells.items()})
    maps = grid.dataset(table, pd.Index(years["year"], name="year"))
    maps = maps.assign_coords(whole_year=("year", years["whole_year"].to_numpy(int)))
    judged = [key for key in found.standards if f"p_{key}" in table]
    notes = found.notes + grid.notes + zones.notes
    if grid.assumed:
        notes.append("Without relief, no area and no residents above a limit are quoted.")
    return replace(
        found,
        cells=pd.concat([grid.coordinates.merge(years, how="cross"), table], axis=1),
        maps=labelled_maps(maps, grid.network, found.standards),
        notes=notes,
        zones=totals.table(judged, years["year"]) if judged else None,
        grid=grid,
        network=grid.network,
        contradicted=contradicted(found.stations, table, judged, grid, kind),
    )


@torch.no_grad()
def _at_stations(
    model: ReadingModel, support: QuadraturePoints, draws: int, summarise: Summarise
) -> Tensor:
    """Yearly figures [draws, stations, years, figures], with gaps and censored readings drawn."""
    counts, figures = shared_out(support, draws), []
    readings, censored = model.network.readings, model.network.censored is not None
    place_days = batch_size(max(counts), model.device)
    parts = chunks(at_stations(model, model.network.days).sites, place_days, model.device)
    points = [(values, n) for values, n in zip(support.points(), counts, strict=True) if n]
    for values, count in track(points, "Filling the gaps"):
        conditional, pieces = model.conditional(values), []
        levels = torch.rand(count, *readings.shape, device=model.device) if censored else None
        low = None if levels is None else conditional.below_limits(levels.double())
        for sites in parts:
            drawn = model.transform.inverse(conditional.draws(sites, count))
            known = model.tensor(readings[sites.table.index])
            if low is not None:
                own = low[..., readings.columns.get_indexer(sites.table.index).tolist()]
                known = known.where(own.isnan(), model.transform.inverse(own))
            filled = known.where(known.isfinite(), drawn).transpose(0, 1)
            pieces.append(summarise(filled))
        figures.append(torch.cat(pieces, 1))
    return torch.cat(figures)


def _places_at_once(sites: Sites) -> int:
    """Return how many of a map's places are drawn together. The host describes them."""
    return len(chunks(sites, batch_size(NUMBERS_PER_PLACE_DAY, HOST))[0].table)


@torch.no_grad()
def _in_pieces(
    model: ReadingModel,
    support: QuadraturePoints,
    draws: int,
    period: Years,
    figures: Figures,
    totals: Totals,
    deaths: Deaths | None,
) -> pd.DataFrame:
    """Return the pieces' verdicts. Their joint draws are added to the sums on the way."""
    sites = totals.pieces.sites
    lengths, assessed = period.stretches()
    knots = sites.part(torch.randperm(len(sites.table))[:KNOTS].numpy())
    sampler = JointDraws(model, support, draws, lengths, knots)
    tables = []
    # Near places rest on the same few stations, so they are drawn together.
    groups = compact_groups(model.network.plane.to_km(sites.coordinates), _places_at_once(sites))
    for pieces in track(groups, "Drawing the map"):
        drawn, joint_means = sampler.at(sites.part(pieces), partial(figures.of, period=period))
        tables.append(figures.verdicts(drawn))
        if joint_means is not None:
            drawn = reordered(drawn, joint_means[..., assessed])
        joint = drawn.cpu().numpy()
        breaches = figures.breaches(joint)
        broken = {key: breaches[f"p_{key}"] for key in figures.standards if figures.judged(key)}
        totals.add(pieces, joint[..., 0], broken)
        if deaths is not None:
            deaths.add(pieces, drawn[..., 0])
    if joint_means is None:
        totals.zones.notes.append(
            "This model draws each cell's own part apart from its neighbours', so the zones' "
            "intervals may be too narrow. model=spacetime draws them jointly."
        )
    piece_of_row = np.repeat(np.concatenate(groups), len(period.table))
    return pd.concat(tables).iloc[piece_of_row.argsort(kind="stable")].reset_index(drop=True)


def reordered(figures: Tensor, joint_means: Tensor) -> Tensor:
    """Each cell's draws, in an order in which its annual means rank as `joint_means` do."""
    order = figures[..., 0].argsort(0).gather(0, joint_means.argsort(0).argsort(0))
    return figures.gather(0, order[..., None].expand_as(figures))
