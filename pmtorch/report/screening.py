"""The page of `pmtorch screen`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from pydantic import NonNegativeInt

from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.io.exclusions import setting
from pmtorch.report.explore_figures import unit
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import (
    Block,
    Facts,
    Notice,
    Picture,
    Section,
    Table,
    cell,
    count_fact,
    write_page,
)
from pmtorch.report.style import BLUE, GREEN, GREY, RED, date_axis, panels
from pmtorch.report.terminal import say, show_remarks, show_table
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.screening.findings import Finding, figure
from pmtorch.tasks.screening.robust import running_median
from pmtorch.tasks.screening.search import Screening, exclusion

TITLES = {
    "unit": "Wrong unit",
    "stuck": "Stuck sensor",
    "step": "Step",
    "drift": "Drift",
    "shift": "Shifted by a day",
    "spike": "Lone spike",
    "misplaced": "Misplaced station",
}
MARGIN_DAYS, SHIFT_DAYS, SMOOTH_DAYS = 20, 45, 15
NAMES_ON_THE_MAP, ROWS_SHOWN = 20, 400


class Options(Settings):
    pictures: NonNegativeInt


def publish(found: Screening, options: Options, folder: Path) -> None:
    network, table = found.network, found.table
    write_table(table, folder / "findings.csv")
    title = f"Screening of {network.pollutant} in {network.title}"
    write_page(folder, title, network, _sections(found, options.pictures))
    if len(table):
        show_table(_brief(found))
    say(_verdict(found))
    if 0 < len(table) <= ROWS_SHOWN:
        say(f"To leave all of them out, add:\n  {setting(found.exclude)}")
    show_remarks(network, found.notes)


def _verdict(found: Screening) -> str:
    if found.table.empty:
        return "No fault was found."
    return (
        f"Readings look faulty at {found.table['station'].nunique():,} of "
        f"{len(found.network.stations):,} stations. Nothing was removed."
    )


def _brief(found: Screening) -> pd.DataFrame:
    dates = [] if found.network.dated else ["start", "end"]
    return found.table.drop(columns=["evidence", "setting", *dates])


def _sections(found: Screening, pictures: int) -> Iterator[Section]:
    yield Section("Findings", _overview(found, pictures))
    for kind, title in TITLES.items():
        numbers = [at for at, x in enumerate(found.findings[:pictures]) if x.kind == kind]
        yield Section(title, [block for at in numbers for block in _finding(found, at)])


def _overview(found: Screening, pictures: int) -> list[Block]:
    table, notes = found.table, list(map(Notice, found.notes))
    if table.empty:
        sought = ", ".join(TITLES.values()).lower()
        return [Notice(_verdict(found), "good"), f"These were looked for: {sought}.", *notes]
    doubted = np.zeros(found.network.readings.shape, bool)
    for finding in found.findings:
        doubted[finding.first : finding.last + 1, finding.station] = True
    share = doubted[found.network.readings.notna()].mean()
    facts = {
        **count_fact(len(table), "finding"),
        "grave": cell(table["grave"].sum()),
        "of the readings are in doubt": f"{share:.2%}",
    }
    caption = "A grave fault can spoil a fit at other stations. findings.csv has every finding."
    if len(table) > pictures:
        notes.append(
            Notice(f"The pictures stop after {pictures:,}. For all, set pictures={len(table)}.")
        )
    return [
        Notice(_verdict(found), "warning"),
        Facts(facts),
        "A finding is a reason to ask the station's operator. A fire or roadworks beside one "
        "station look just like a fault, and those readings are true.",
        *notes,
        Table(_brief(found).head(ROWS_SHOWN), caption),
        Picture("findings", _map_of_all(found), "The stations with a finding, in red."),
        "To leave all of them out, add this to a command, in place of any data.exclude it has:",
        Notice(setting(found.exclude)),
    ]


def _finding(found: Screening, number: int) -> list[Block]:
    network, finding = found.network, found.findings[number]
    if finding.kind == "misplaced" or len(network.days) == 1:
        drawn, axes = _map_of_one(network, finding)
    elif finding.kind in ("step", "drift"):
        drawn, axes = _series_and_ratio(found, finding)
    else:
        drawn, (axes,) = panels(height=2.6)
        _series(axes, found, finding)
    title = exclusion(network, finding).in_words()
    name = network.stations.iloc[finding.station].get("name")
    if pd.notna(name):
        title += f" ({name})"
    axes.set_title(title)
    return [
        Picture(f"finding_{number + 1}", drawn, f"{title}. {finding.evidence}"),
        Notice(found.table["setting"].iloc[number], "warning" if finding.grave else "note"),
    ]


def _window(finding: Finding, read: np.ndarray) -> slice:
    """The days to draw: few enough, where single days matter, to tell them apart."""
    if finding.kind in ("step", "drift", "unit"):
        return slice(None)
    if finding.kind == "shift":
        first = finding.first + int(read[finding.first :].argmax())
        return slice(max(first - MARGIN_DAYS // 2, 0), first + SHIFT_DAYS)
    return slice(max(finding.first - MARGIN_DAYS, 0), finding.last + MARGIN_DAYS + 1)


def _series(axes: Axes, found: Screening, finding: Finding) -> None:
    own = found.network.readings.iloc[:, finding.station]
    doubted = own.index[finding.first : finding.last + 1]
    own = own.iloc[_window(finding, own.notna().to_numpy())]
    expected = found.expected.iloc[:, finding.station].loc[own.index].dropna()
    size = 4 if len(own) < 120 else 2.2
    axes.plot(expected, color=GREY, lw=1, label="predicted by the neighbours")
    for part, colour, label in (
        (own.mask(own.index.isin(doubted)), BLUE, "read"),
        (own.where(own.index.isin(doubted)), RED, "in doubt"),
    ):
        if part.notna().any():
            axes.plot(part, "o-", color=colour, ms=size, lw=0.6 * (size > 3), label=label)
    if finding.kind == "unit" or (finding.grave and finding.kind == "spike"):
        _log_axis(axes)
    else:
        axes.set_ylim(bottom=min(0, own.min()))
    axes.set_ylabel(unit(found.network))
    axes.figure.legend(loc="outside lower left", ncols=3, fontsize=9)
    date_axis(axes)


def _series_and_ratio(found: Screening, finding: Finding) -> tuple[Figure, Axes]:
    drawn, (above, below) = panels(2, height=4.0, sharex=True)
    _series(above, found, finding)
    own, expected = (x.iloc[:, finding.station] for x in (found.network.readings, found.expected))
    ratio = own.where(own > 0) / expected.where(expected > 0)
    smooth = running_median(ratio.to_numpy(), SMOOTH_DAYS)[:, 0]
    below.axvspan(*own.index[[finding.first, finding.last]], color=RED, alpha=0.1, lw=0)
    below.axhline(1, color=GREY, lw=1)
    below.plot(ratio, ".", color=GREY, ms=3)
    below.plot(own.index, np.where(ratio.notna(), smooth, np.nan), color="#222")
    _log_axis(below)
    below.set_ylim(np.nanmin(smooth) / 1.6, np.nanmax(smooth) * 1.6)
    below.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    below.set_ylabel("read / predicted")
    return drawn, above


def _log_axis(axes: Axes) -> None:
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: figure(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _map_of_all(found: Screening) -> Figure:
    network, flagged = found.network, sorted({finding.station for finding in found.findings})
    drawn, (axes,) = map_panels(network)
    draw_stations(axes, network)
    axes.plot(*network.km[flagged].T, "o", color=RED, zorder=4)
    for at in flagged if len(flagged) <= NAMES_ON_THE_MAP else ():
        name = network.stations.index[at]
        axes.annotate(name, network.km[at], (5, 3), textcoords="offset points", size=8)
    return drawn


def _map_of_one(network: Network, finding: Finding) -> tuple[Figure, Axes]:
    drawn, (axes,) = map_panels(network)
    draw_stations(axes, network)
    place, peers = network.km[finding.station], network.km[list(finding.peers)]
    axes.plot(*place, "o", color=RED, zorder=4, label="where it is listed")
    for peer in peers:
        axes.plot(*np.transpose([place, peer]), color=GREY, lw=0.8)
    if len(peers):
        axes.plot(*peers.T, "o", color=GREEN, zorder=4, label="the stations it follows")
        drawn.legend(loc="outside lower left", ncols=2, fontsize=9)
    return drawn, axes
