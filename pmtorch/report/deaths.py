"""An assessment's deaths: the number, each assumption behind it, and a table of the zones."""

from typing import Any

import pandas as pd

from pmtorch.core.network import WHOLE, Network
from pmtorch.report import amounts, breaches
from pmtorch.report.page import Block, Headline, Noted, Notice, Section, Table
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.impact.deaths import Impact
from pmtorch.tasks.scoring.limits import ATTRIBUTABLE

ESTIMATE = (
    "This is a statistical estimate of how many deaths come early, and no count of people who can "
    "be named."
)
OVERLAP = "Different pollutants' deaths overlap, and must not be added."
PER_RESIDENTS = 100_000
# With a smaller share of the residents counted, the headline says so.
LEAST_COUNTED = 0.95


def section(assessment: Assessment, network: Network, rows: pd.DataFrame) -> Section:
    """Return a year's deaths. It is empty, and so not shown, if none were counted."""
    title = f"Deaths in {breaches.period(rows)}"
    impact = assessment.deaths
    if impact is None:
        return Section(title, [])
    year = rows["year"].iloc[0]
    blocks: list[Block] = [*headlines(assessment, network, rows), Notice(ESTIMATE)]
    blocks.append(Table(pd.DataFrame(assumptions(impact, network, year), columns=["", "assumed"])))
    if len(impact.residents) > 1:
        blocks.append(_by_zone(impact, network, year))
    return Section(title, blocks)


def _rounding(network: Network) -> amounts.Rounding:
    return amounts.Rounding(digits=2 if amounts.has_rough_residents(network) else 3, decimals=0)


def _rows(impact: Impact, year: int) -> pd.DataFrame:
    return impact.table[impact.table["year"] == year].set_index(["zone", "scenario"])


def headlines(assessment: Assessment, network: Network, rows: pd.DataFrame) -> list[Headline | str]:
    """Return the attributable deaths on the whole map, and those that each limit would avoid."""
    impact = assessment.deaths
    if impact is None:
        return []
    year = rows["year"].iloc[0]
    rounding = _rounding(network)
    whole = _rows(impact, year).loc[WHOLE]
    total = whole.loc[ATTRIBUTABLE]
    deaths = rounding.counted(total["mean"], "death")
    verb = "are" if deaths.endswith("s") else "is"
    if not rows["whole_year"].all():
        verb = "would be"
    rest = (
        f"{verb} attributable to {network.pollutant} above {impact.risk.cutoff:g} µg/m³"
        f"{rounding.likely(total)}"
    )
    counted, everyone = impact.residents.loc[WHOLE]
    if counted < LEAST_COUNTED * everyone:
        rest += f", among the {counted / everyone:.0%} of residents whom the map can speak for"
    if not rows["whole_year"].all():
        rest += ", if the mean of these days held for a whole year. It may well not"
    lines: list[Headline | str] = [Headline(f"About {deaths} a year", f"{rest}.")]
    for key, limit in impact.limits.items():
        avoided = whole.loc[key]
        if limit <= impact.risk.cutoff:
            saved = "all of them"
        elif avoided["q97.5"] < 0.5:
            saved = "none, as it is met where people live"
        elif avoided["mean"] < 0.5:
            saved = f"next to none{rounding.likely(avoided)}"
        else:
            saved = f"about {rounding.text(avoided['mean'])}{rounding.likely(avoided)}"
        label = assessment.standards[key].label
        lines.append(f"Meeting the yearly {limit:g} µg/m³ of “{label}” would avoid {saved}.")
    return lines


def assumptions(impact: Impact, network: Network, year: int) -> list[tuple[str, str]]:
    """Return each thing that the deaths rest on, with its name."""
    risk = impact.risk
    estimate, low, high = risk.relative_risk
    source = f"from {risk.source}" if risk.source else "as given in the settings"
    rounding = amounts.residents_rounding(network)
    counted, total = impact.residents.loc[WHOLE]
    residents = f"{rounding.text(counted)}, of all ages"
    if amounts.has_rough_residents(network):
        residents = f"Roughly {residents}, from a list of towns and no census"
    if (left_out := 1 - counted / total) >= 0.005:
        residents += (
            f". Another {rounding.text(total - counted)}, or {left_out:.0%}, live where the "
            "stations cannot support the map, and their deaths are left out"
        )
    all_causes = _rounding(network).counted(impact.all_causes.loc[WHOLE, year], "death")
    found = {
        "Risk": f"Each 10 µg/m³ of the annual mean multiplies the death rate by {estimate:g} "
        f"({low:g} to {high:g}), {source}. The rise is taken to be caused by the air, and to be "
        "alike at all levels",
        "Cutoff": f"Nothing is counted below {risk.cutoff:g} µg/m³, though no safe level is known",
        "All causes": f"{all_causes} a year, at {impact.rates[year]}",
        "Residents": residents,
        "Exposure": "The map's outdoor annual mean where people live, as if it lasted for years",
        "Meeting a limit": "Each place above it comes down to it, and no other changes",
        "Intervals": "They carry the uncertainty of the map and of the risk, but not that of the "
        "residents or the death rate",
    }
    return [*((name, f"{text}.") for name, text in found.items()), ("Other pollutants", OVERLAP)]


def _by_zone(impact: Impact, network: Network, year: int) -> Table:
    rounding = _rounding(network)
    rows = _rows(impact, year)
    attributable = rows.xs(ATTRIBUTABLE, level="scenario").drop(WHOLE)
    lines = []
    for zone, deaths in attributable.sort_values("mean", ascending=False).iterrows():
        counted, total = impact.residents.loc[zone]
        per_resident = deaths["mean"] / counted if counted else float("nan")
        line: dict[str, Any] = {
            "zone": Noted(str(zone), amounts.zone_residents(total, total - counted, network)),
            "attributable": rounding.noted(deaths),
            f"in {PER_RESIDENTS:,}": "–"
            if pd.isna(per_resident)
            else f"{PER_RESIDENTS * per_resident:,.0f}",
        }
        for key, limit in impact.limits.items():
            if limit > impact.risk.cutoff:
                heading = f"avoidable at {limit:g} µg/m³"
                line[heading] = rounding.noted(rows.loc[zone, key])
        lines.append(line)
    caption = "Deaths a year, the most first, with 95% intervals. impact.csv has the numbers."
    return Table(pd.DataFrame(lines), caption)
