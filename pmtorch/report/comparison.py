"""The page of a comparison."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pmtorch.core.network import Network
from pmtorch.report.page import Notice, Picture, Section, Table, write_page
from pmtorch.report.style import GREY, interval_rows, panels
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.runs.tables import write_table

EXPLANATION = (
    "LOOIC scores each reading with that reading left out, as a density of the standardised log; "
    "lower is better. It measures how well single gaps are filled. For skill at new places or "
    "ahead in time, use pmtorch validate."
)


def verdict(table: pd.DataFrame) -> str:
    best, second = table.iloc[0], table.iloc[1]
    error = max(second["difference_se"], second["difference_se_by_day"])
    clarity = "a clear lead" if second["difference"] > 2 * error else "too close to call"
    return (
        f"{best['run']} ({best['model']}) ranks first, {second['difference']:,.1f} ± {error:,.1f} "
        f"ahead of {second['run']} ({second['model']}): {clarity}."
    )


def publish(table: pd.DataFrame, network: Network, doubts: list[str], folder: Path) -> None:
    write_table(table, folder / "comparison.csv")
    show_doubts(doubts)
    show_table(table)
    say(verdict(table))
    show_remarks(network, doubts=doubts)
    write_page(folder, f"Models of {network.title} compared", network, sections(table), doubts)


def sections(table: pd.DataFrame) -> Iterator[Section]:
    margin = 1.96 * table[["difference_se", "difference_se_by_day"]].max(axis=1)
    middle = table["difference"]
    rows = pd.DataFrame({"q2.5": middle - margin, "q50": middle, "q97.5": middle + margin})
    figure, (axes,) = panels(height=0.35 * len(table) + 0.9)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows.set_axis(table["model"] + ": " + table["run"].str[-30:]))
    axes.set_xlabel("LOOIC behind the best")
    yield Section(
        "Ranking",
        [
            Notice(verdict(table)),
            Table(table, EXPLANATION),
            Picture("differences", figure, "95% intervals, from the larger standard error."),
        ],
    )
