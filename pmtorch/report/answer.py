"""An assessment's answer for one year, in a few sentences and one small table."""

import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import WHOLE, Network
from pmtorch.report import amounts, breaches
from pmtorch.report.page import Headline, Noted, Table
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.scoring.rules import Rule


def headlines(assessment: Assessment, network: Network, rows: pd.DataFrame) -> list[Headline]:
    """Return how many stations broke the first standard, and who lives where it is broken."""
    standards = breaches.judged(assessment)
    if not standards:
        return []
    key, standard = next(iter(standards.items()))
    chances = rows[f"p_{key}"]
    within = "" if rows["whole_year"].all() else " within that period"
    rules = [limit.rule for limit in assessment.figures.judged(key)]
    rest = f"broke the limits of “{standard.label}”{within}: {_in_words(rules)}."
    if rounding := next(filter(None, (rule.rounding_in_words for rule in rules)), None):
        rest += f" {rounding}"
    if short := breaches.too_few_years(assessment, rows, key):
        rest += f" {short}"
    is_enough = rows.get(f"enough_for_{key}")
    if not within and is_enough is not None and (thin := breaches.over(chances[~is_enough])):
        rest += f" Of those over, {thin:,} had too many gaps for the standard to count them."
    if doubtful := breaches.in_doubt(chances):
        rest += f" Gaps leave {doubtful:,} more in doubt."
    found = [Headline(f"{breaches.over(chances):,} of {counted(len(rows), 'station')}", rest)]
    if totals := breaches.totals(assessment, rows["year"].iloc[0], key):
        found.append(_on_the_map(totals[WHOLE], network))
    return found


def _in_words(rules: list[Rule]) -> str:
    years = rules[0].years_in_words
    if len(rules) == 1 or any(rule.years_in_words != years for rule in rules):
        return ", and ".join(rule.in_words for rule in rules)
    each = years.replace("averaged", "each averaged")
    return ", and ".join(rule.in_words.removesuffix(years) for rule in rules) + each


def _on_the_map(totals: dict[str, pd.Series], network: Network) -> Headline:
    area = totals["area_km2"]
    if area["q97.5"] == 0:
        mapped = "supported map" if area["left_out"] > 0 else "map"
        return Headline(f"No part of the {mapped}", "is likely to lie above those limits.")
    km2 = f"{amounts.area_rounding(area).text(area['mean'])} km²"
    residents = totals.get("residents")
    if residents is None or pd.isna(residents["mean"]):
        return Headline(km2, f"lie above those limits{amounts.area_rounding(area).likely(area)}.")
    rounding = amounts.residents_rounding(network)
    figure = rounding.counted(residents["mean"], "resident")
    if amounts.has_rough_residents(network):
        figure = f"roughly {figure}"
    verb = "live" if figure.endswith("s") else "lives"
    rest = f"{verb} above those limits{rounding.likely(residents)}, on {km2}."
    return Headline(figure.capitalize(), rest)


def extremes(rows: pd.DataFrame, network: Network, names: pd.Series) -> str:
    """Return the range of the stations' means, and where it is highest."""
    highest = rows.loc[rows["annual_mean"].idxmax()]
    level = f"{highest['annual_mean']:.0f} µg/m³"
    name = names[highest["station"]].removesuffix(".")
    if len(rows) == 1:
        return f"In {breaches.period(rows)}, the mean {network.pollutant} was {level} at {name}."
    return (
        f"In {breaches.period(rows)}, the stations' mean {network.pollutant} ran from "
        f"{rows['annual_mean'].min():.0f} to {level}, highest at {name}."
    )


def by_standard(assessment: Assessment, network: Network, rows: pd.DataFrame) -> Table:
    """Return a row for each standard, with the stations, residents and area above it."""
    lines = []
    totals: dict[str, pd.Series] = {}
    for key, standard in breaches.judged(assessment).items():
        line = {
            "standard": Noted(standard.label),
            "stations over": breaches.stations_over(rows[f"p_{key}"]),
        }
        totals = breaches.totals(assessment, rows["year"].iloc[0], key).get(WHOLE, {})
        if "residents" in totals:
            heading = amounts.residents_heading(network, "residents above")
            line[heading] = amounts.residents_rounding(network).noted(totals["residents"])
        if totals:
            area = totals["area_km2"]
            line["km² above"] = amounts.area_rounding(area).noted(area)
        lines.append(line)
    return Table(pd.DataFrame(lines), _coverage(totals, network) if totals else "")


def _coverage(totals: dict[str, pd.Series], network: Network) -> str:
    area = totals["area_km2"]

    def amount(column: str) -> str:
        text = f"{amounts.area_rounding(area).text(area[column])} km²"
        if "residents" in totals:
            rounding = amounts.residents_rounding(network)
            text += f" with {rounding.counted(totals['residents'][column], 'resident')}"
        return text

    text = f"With 95% intervals. The map covers {amount('total')}"
    if area["left_out"] > 0:
        text += f", of which {amount('left_out')} are left out as blank or unsupported"
    if amounts.has_rough_residents(network):
        text += ". Residents are rough, from a list of towns"
    return f"{text}."


def by_limit(assessment: Assessment, rows: pd.DataFrame) -> Table:
    """Return a row for each of every standard's limits."""
    cells = breaches.quotable_cells(assessment, rows["year"].iloc[0])
    lines = []
    for limit in assessment.figures.limits:
        line = {"standard": assessment.standards[limit.key].label, "limit": limit.rule.in_words}
        if limit.rule.stands_for:
            if not (sampled := breaches.sampled(rows, limit)).empty:
                broken = pd.Series(limit.rule.broken_by(sampled.to_numpy()), dtype=float)
                line["limit"] = f"where too few days are read, {limit.rule.in_words}"
                lines.append(line | {"stations over": breaches.stations_over(broken)})
        elif limit.rule.is_judged:
            lines.append(line | {"stations over": breaches.stations_over(rows[limit.chance])})
            if cells is not None:
                share = cells[limit.chance] @ cells["area_km2"] / cells["area_km2"].sum()
                lines[-1]["expected share of the map"] = f"{share:.0%}"
    return Table(
        pd.DataFrame(lines), f"Figures are rounded as each standard says. {breaches.COUNTING}"
    )
