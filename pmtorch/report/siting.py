"""The page of `site`: which places or stations, what they are worth, and who represents what."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from pmtorch.core.errors import counted, some
from pmtorch.core.network import coordinate_columns
from pmtorch.report import amounts
from pmtorch.report.fit import changes_section, checks_table, verdict
from pmtorch.report.maps import SPREAD_COLOURS, draw_stations
from pmtorch.report.page import Block, Facts, Notice, Picture, Section, Table, write_page
from pmtorch.report.station_names import station_names
from pmtorch.report.style import BLUE, RED
from pmtorch.report.surfaces import Basemap, Quantity
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.siting.choice import Siting

METHOD = (
    "The map's uncertainty is the sd of each cell's mean, averaged as a variance. A station's gain "
    "is the part of that variance which it removes. Choices are made one at a time, each given "
    "those before it. They depend on where a station stands, and not on what it would read. A new "
    "station is taken to read without gaps, and the model's hyperparameters to stay as they are. "
    "What each place has to itself stays unknown, however many stations stand elsewhere."
)
CAUTION = (
    "This weighs the map alone. A station may also be needed by law, for a hot spot, for other "
    "pollutants, for daily warnings or for its long record."
)


def _unit(siting: Siting) -> str:
    return " µg/m³" * siting.grid.network.of_air


def _subject(siting: Siting) -> str:
    network, (first, last) = siting.grid.network, siting.days[[0, -1]]
    if not network.dated:
        return network.pollutant
    if first.date() == last.date():
        return f"{network.pollutant} on {first:%Y-%m-%d}"
    if first.is_year_start and last.is_year_end:
        return f"mean {network.pollutant} in {first.year}"
    return f"mean {network.pollutant} from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def _change(siting: Siting) -> pd.Series:
    """Of each cell's sd, in percent."""
    return 100 * (siting.cells["sd_after"] / siting.cells["sd"].clip(lower=1e-12) - 1).abs()


def answer(siting: Siting) -> str:
    sites, network = siting.sites, siting.grid.network
    first, names = sites.iloc[0], station_names(network)
    where = (
        "at the candidates" if siting.weight == "candidates" else f"on the map, by {siting.weight},"
    )
    change = (
        f"the uncertainty of {_subject(siting)} {where} from {siting.sd:.2f} to "
        f"{sites['sd'].iloc[-1]:.2f}{_unit(siting)}. Locally, "
        f"it would {'fall' if siting.adding else 'rise'} by up to "
        f"{_change(siting)[siting.cells['supported']].max():.0f}%"
    )
    if not siting.adding:
        return (
            f"{some(names[sites['station']], 5)} would be missed least. Doing without "
            f"{'it' if len(sites) == 1 else f'these {len(sites)}'} would take {change}."
        )
    axes, digits = coordinate_columns(network.stations), ".3f" if "lon" in sites else ".7g"
    place = ", ".join(f"{axis} {first[axis]:{digits}}" for axis in axes)
    labels = siting.options.select_dtypes(exclude="number")
    if naming := [name for name in labels if labels[name].is_unique]:
        place = f"{first[naming[0]]} ({place})"
    return (
        f"A new station would help most at {place}, {first['nearest_km']:,.3g} km from "
        f"{names[first['nearest_station']]}. {counted(len(sites), 'new station')} would take "
        f"{change}."
    )


def choices(siting: Siting) -> pd.DataFrame:
    sites, names = siting.sites, station_names(siting.grid.network)
    table = sites.drop(columns=["gain", "share", "sd", "nearest_station", "nearest_km"])
    if not siting.adding:
        table["station"] = table["station"].map(names)
    return table.assign(
        **{
            f"variance {'removed' if siting.adding else 'added'}": [
                f"{share:z.2%}" for share in sites["share"]
            ],
            "uncertainty then": sites["sd"],
            f"nearest station{'' if siting.adding else ' left'}": sites["nearest_station"].map(
                names
            ),
            "km from it": sites["nearest_km"],
        }
    )


def publish(run: Run, siting: Siting, folder: Path) -> None:
    network = run.network
    write_table(siting.sites, folder / "sites.csv")
    write_table(siting.options, folder / "candidates.csv")
    write_table(siting.stations, folder / "represented.csv")
    write_table(siting.cells, folder / "cells.csv")
    title = f"Stations to {'add' if siting.adding else 'close'} in {network.title}"
    show_doubts(siting.warnings)
    say(answer(siting))
    show_table(choices(siting))
    show_remarks(network, siting.notes, siting.warnings)
    write_page(folder, title, network, sections(run, siting), siting.warnings)


def own_sections(siting: Siting) -> Iterator[Section]:
    """Yield the sections that need nothing of the run."""
    base, unit = Basemap(siting.grid), _unit(siting)
    after = f"with {len(siting.sites)} {'more' if siting.adding else 'fewer'}"
    facts = {"uncertainty now": siting.sd, after: siting.sites["sd"].iloc[-1]}
    facts |= {"with any number of stations": siting.least_sd} if siting.least_sd else {}
    blocks: list[Block] = [answer(siting)]
    blocks += [Facts({name: f"{sd:.2f}{unit}" for name, sd in facts.items()})]
    blocks += [
        _gains(siting, base),
        Table(choices(siting), "In order of choice."),
        Notice(CAUTION),
    ]
    yield Section("The answer", blocks)
    yield Section("The map's uncertainty", list(_uncertainty(siting, base)))
    yield Section("The area that each station represents", _representation(siting, base))
    yield Section("How to read this", [METHOD, *map(Notice, siting.notes)])


def sections(run: Run, siting: Siting) -> Iterator[Section]:
    yield from own_sections(siting)
    yield Section("Health of the fit", [verdict(run), checks_table(run)])
    yield changes_section(run.network)


def _squares(siting: Siting, values: pd.Series | np.ndarray) -> np.ndarray:
    """[1, y, x]."""
    squares = np.full(siting.grid.inside.shape, np.nan)
    squares[siting.grid.inside] = values
    return squares[None]


def _km(siting: Siting, table: pd.DataFrame) -> np.ndarray:
    network = siting.grid.network
    return network.plane.to_km(table[coordinate_columns(network.stations)].to_numpy(float))


def _marked(figure: Figure, siting: Siting) -> Figure:
    """With the choices, numbered."""
    axes, km = figure.axes[0], _km(siting, siting.sites)
    marker, colour, size = ("*", BLUE, 260) if siting.adding else ("X", RED, 110)
    axes.scatter(
        km[:, 0], km[:, 1], size, colour, marker=marker, edgecolors="white", lw=1, zorder=5
    )
    halo = [withStroke(linewidth=3, foreground="white")]
    for rank, place in enumerate(km, 1):
        style: dict[str, Any] = {"weight": "bold", "path_effects": halo, "zorder": 6}
        axes.annotate(str(rank), place, (7, 6), textcoords="offset points", **style)
    return figure


def _gains(siting: Siting, base: Basemap) -> Picture:
    percent, label = 100 / siting.sd**2, "% of the variance"
    if "gain" in siting.cells:
        cells = _squares(siting, percent * siting.cells["gain"].fillna(0))
        title = "What one new station would remove"
        figure = base.figure(Quantity("gain", title, label, cells), 0, title)
        caption = "Stars are the places chosen, and dots the stations. Each choice lowers the "
        return Picture("gain", _marked(figure, siting), caption + "worth of the places near it.")
    title = "What each candidate would remove" if siting.adding else "What each station is worth"
    figure, axes = base.blank(title)
    if siting.adding:
        draw_stations(axes, base.network)
    km = _km(siting, siting.options)
    draw_stations(axes, base.network, percent * siting.options["gain"], label, km, vmin=0)
    caption = (
        "Circles are the candidates, stars those chosen, and dots the stations."
        if siting.adding
        else "Each circle shows what the loss of that station alone would add. Crosses are those "
        "chosen: of two that stand in for each other, only one can go."
    )
    return Picture("gain", _marked(figure, siting), caption)


def _uncertainty(siting: Siting, base: Basemap) -> Iterator[Picture]:
    cells, unit = siting.cells, _unit(siting).strip()
    shown = cells["supported"]
    span = tuple(cells.loc[shown, "sd"].quantile([0, 0.995]) + np.array([0, 1e-9]))
    title = f"Sd of {_subject(siting)}, now"
    now = Quantity("sd", title, unit, _squares(siting, cells["sd"]), None, SPREAD_COLOURS, span)
    yield Picture("sd", base.figure(now, 0, title), "It is greater where the level is higher.")
    change = _change(siting)
    title = (
        "Fall of the sd, with the new stations" if siting.adding else "Rise of the sd without them"
    )
    colours, span = "Greens" if siting.adding else "Oranges", (0, max(change[shown].max(), 1e-6))
    after = Quantity("change", title, "%", _squares(siting, change), None, colours, span)
    yield Picture("change", _marked(base.figure(after, 0, title), siting), "By all the choices.")


def _representation(siting: Siting, base: Basemap) -> list[Block]:
    cells, stations, network = siting.cells, siting.stations, base.network
    held, supported = cells["represented_by"].notna(), cells["supported"]
    rough = amounts.has_rough_residents(network)
    words = {"area_km2": "area", "residents": "residents (roughly)" if rough else "residents"}
    shares = [
        f"{cells.loc[held, name].sum() / cells.loc[supported, name].sum():.0%} of the {word}"
        for name, word in words.items()
        if name in cells and cells.loc[supported, name].any()
    ]
    text = (
        f"Of the supported map, {' and '.join(shares)} can be reached from some station without "
        "leaving the levels that it represents."
    )
    figure, axes = base.blank("The nearest station that represents each place")
    _draw_areas(axes, siting, base)
    caption = (
        "Each colour is the area of the station that has it. Grey has none, or is unsupported."
    )
    headings = {
        "area_km2": "km²",
        "connected_area_km2": "km², connected",
        "residents": amounts.residents_heading(network),
        "connected_residents": amounts.residents_heading(network, "residents, connected"),
    }
    table = stations.assign(station=stations["station"].map(station_names(network)))
    whole = [name for name in table if name.endswith(("km2", "residents"))]
    if rough:
        people = [name for name in whole if name.endswith("residents")]
        table[people] = table[people].map(amounts.ROUGH.rounded)
    table[whole] = table[whole].round().astype(int)
    table = table.sort_values("connected_area_km2", ascending=False).rename(columns=headings)
    note = "Cells with a mean from low to high. The connected ones touch the station's own."
    if rough:
        note += f" {amounts.ROUGH_RESIDENTS}"
    shown = Table(table if network.zones else table.drop(columns="zone"), note)
    return [text, Picture("represented", figure, caption), shown]


def _draw_areas(axes: Axes, siting: Siting, base: Basemap) -> None:
    palette = [c for n, c in enumerate(matplotlib.colormaps["tab20"].colors) if n // 2 != 7]  # type: ignore[attr-defined]
    names, network = pd.Index(siting.stations["station"]), base.network
    km = network.km[network.stations.index.get_indexer(names)]
    # From west to east, so that stations of one colour lie far apart.
    colour = km[:, 0].argsort().argsort() * 7 % len(palette)
    owner = names.get_indexer(siting.cells["represented_by"])
    squares = base.filled(_squares(siting, np.where(owner < 0, len(palette), colour[owner]))[0])
    colours = ListedColormap([*palette, "#e3e3e3"])
    style: dict[str, Any] = {"cmap": colours, "vmin": 0, "vmax": len(palette)}
    clip = base.clip(axes)
    image = axes.imshow(
        squares, extent=base.extent, origin="lower", interpolation="nearest", **style
    )
    image.set_clip_path(clip)
    draw_stations(axes, network, colour, None, km, **style)
