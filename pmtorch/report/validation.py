"""The page of a validation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.report import coverage as coverage_page
from pmtorch.report.page import (
    Block,
    Facts,
    Notice,
    Picture,
    Section,
    Table,
    cell,
    unit,
    write_page,
)
from pmtorch.report.readings import band
from pmtorch.report.station_names import station_labels, station_names
from pmtorch.report.style import BLUE, GREY, panels
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.runs.folder import write_json
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.scoring.coverage import is_held, one_step_ahead
from pmtorch.tasks.validation import Validation

HEADINGS = {
    "n": "readings",
    "rmse": "RMSE",
    "crps": "CRPS",
    "log_rmse": "log RMSE",
    "brier": "Brier",
    "fairmode": "FAIRMODE",
    "annual_rmse": "RMSE of annual means",
    "mqi_daily": "MQI, days",
    "mqi_yearly": "MQI, years",
}
ERRORS = ("rmse", "crps", "log_rmse", "brier", "annual_rmse")
MQI = (
    "An MQI is the modelling quality indicator of the EU's 2024 directive. Of the stations with "
    "enough days in a year, 90% score this or less, and the objective is 1 or less."
)
MEANINGS = {
    "crps": "CRPS scores the whole predicted distribution.",
    "brier": "Brier scores the chance of exceedance.",
    "bias": "The bias should be near 0.",
    "coverage": "The coverage of the 95% intervals should be near 0.95.",
    "coverage_50": "That of the 50% intervals, coverage_50, should be near 0.5.",
    "correlation": "A higher correlation is better.",
    "fairmode": "FAIRMODE's quality indicator should be 1 or less.",
    "mqi_daily": MQI,
    "mqi_yearly": MQI,
}
# Errors that differ by less than this share are much alike.
ALIKE = 0.03
PIT_BINS = 20
STEPS_DRAWN = 120


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    shown = scores.drop(columns=["log_bias", "log_crps", "log_correlation"], errors="ignore")
    return shown.dropna(axis=1, how="all").rename(columns=HEADINGS)


def legend(shown: pd.DataFrame) -> str:
    """Say how to read the scores of a readable table, and no score that it lacks."""
    errors = [HEADINGS[name] for name in ERRORS if HEADINGS[name] in shown]
    listed = " and ".join(filter(None, [", ".join(errors[:-1]), errors[-1]]))
    meanings = [text for name, text in MEANINGS.items() if HEADINGS.get(name, name) in shown]
    return " ".join([f"Lower is better for {listed}.", *dict.fromkeys(meanings)])


def overall_table(validation: Validation) -> Table:
    shown = readable(validation.overall).drop(columns="season", errors="ignore")
    return Table(shown, legend(shown))


def headline(validation: Validation, network: Network) -> str:
    model, *others = validation.overall.to_dict("records")
    task = {"forecast": f"One {network.step} ahead", "loo": "For a reading left out"}
    beside = " and ".join(f"{cell(row['rmse'])} for {row['method']}" for row in others)
    sentences = (
        f"{task.get(validation.scheme, 'At stations that it was not given')}, the model's error "
        f"(RMSE) is {cell(model['rmse'])}{unit(network, ' ')}, against {beside}. "
        f"Its 95% intervals held {model['coverage']:.1%} of {counted(model['n'], 'reading')}."
    )
    if validation.scheme == "loo":
        return f"{sentences} The hyperparameters were fitted to all readings."
    if validation.scheme == "stations" and not validation.refitted:
        return f"{sentences} The hyperparameters were fitted to all stations, these included."
    return sentences


def of_the_map(validation: Validation, network: Network) -> Notice:
    """Set a map's error beside that of inverse distance, and warn if the map's is the greater."""
    scores = validation.overall.set_index("method")
    if "annual_rmse" in scores and scores["annual_rmse"].notna().all():
        errors = scores["annual_rmse"]
        what = "an annual mean"
    else:
        errors = scores["rmse"]
        what = "an hour's level" if network.clock.hourly else "a day's level"
    ours = errors.iloc[0]
    plain = errors["inverse distance"]
    figures = (
        f"At stations left out, it misses {what} by {cell(ours)}{unit(network, ' ')} (RMSE), and "
        f"inverse distance by {cell(plain)}."
    )
    rival = "a plain average of nearby stations"
    if ours > (1 + ALIKE) * plain:
        return Notice(f"The map does worse than {rival}. {figures}", "warning")
    if ours < (1 - ALIKE) * plain:
        return Notice(f"The map does better than {rival}. {figures}", "good")
    if ours > plain:
        return Notice(f"The map does slightly worse than {rival}. {figures}")
    return Notice(f"The map does about as well as {rival}. {figures}")


def blocks(validation: Validation, network: Network) -> list[Block]:
    """The short account, which the assessment repeats."""
    return [
        headline(validation, network),
        *map(Notice, validation.notes),
        overall_table(validation),
        _calibration(validation, network),
    ]


def publish(run: Run, validation: Validation, folder: Path) -> None:
    write_table(validation.predictions, folder / "validation.csv")
    write_table(validation.scores, folder / "scores.csv")
    write_table(validation.coverage, folder / "coverage.csv")
    about = {"scheme": validation.scheme, "refitted": validation.refitted}
    about["as_map"] = validation.as_map
    about |= {"simulated": run.network.simulated, "notes": validation.notes}
    about["warnings"] = validation.warnings
    write_json(validation.overall.iloc[0].to_dict() | about, folder / "metrics.json")
    show_doubts(validation.warnings)
    scores = validation.scores
    if run.network.clock.hourly and "horizon" in scores:
        scores = scores[scores["horizon"].isin([1, 3, 6, 12]) | (scores["horizon"] % 24 == 0)]
    show_table(readable(scores))
    say(headline(validation, run.network))
    show_remarks(run.network, validation.notes, validation.warnings)
    title = f"{run.name} on {run.network.title}, validated"
    write_page(folder, title, run.network, sections(run.network, validation), validation.warnings)


def sections(network: Network, validation: Validation) -> Iterator[Section]:
    best = validation.overall.iloc[0]
    facts = {f"RMSE{unit(network, ', ')}": cell(best["rmse"]), "CRPS": cell(best["crps"])}
    facts["held by the 95% intervals"] = f"{best['coverage']:.1%}"
    yield Section("In brief", [Facts(facts), *blocks(validation, network)])
    yield Section("Where the intervals hold", coverage_page.blocks(validation, network))
    if "horizon" in validation.scores:
        by_horizon = validation.scores.sort_values("horizon", kind="stable")
        ahead = f"{network.step}s ahead"
        yield Section(f"By {ahead}", [_by_horizon(by_horizon, ahead), Table(readable(by_horizon))])
    elif len(seasons := validation.scores.query("season != 'all'")):
        yield Section("By season", [Table(readable(seasons))])
    if validation.predictions["date"].nunique() > 1:
        scored = (network.holdout if validation.scheme == "holdout" else None) or network
        yield Section("Against what happened", [_against_readings(validation, scored)])
        yield Section("By station", [_by_station(validation.predictions, scored)])


def _calibration(validation: Validation, network: Network) -> Picture:
    table = one_step_ahead(validation.scored)
    figure, (pairs, pit) = panels(1, 2, 3.6)
    alpha = float(np.clip(800 / len(table), 0.05, 0.8))
    pairs.plot(table["q50"], table["observed"], ".", color=BLUE, ms=4, alpha=alpha, mew=0)
    ends = [table[["q50", "observed"]].min(axis=None), table[["q50", "observed"]].max(axis=None)]
    pairs.plot(ends, ends, color="#333", lw=0.8)
    pairs.set(xlabel=f"predicted median{unit(network, ', ')}", ylabel="observed")
    pairs.set_title("Predictions against readings")
    pit.hist(table["pit"], PIT_BINS, range=(0, 1), density=True, color=BLUE, rwidth=0.92)
    pit.axhline(1, color=GREY, ls="--")
    pit.set(title="PIT histogram", xlabel="where the reading fell in its prediction")
    caption = (
        "A flat histogram means honest intervals. Raised ends mean that they are too narrow, and "
        "a hump means that they are too wide."
    )
    return Picture("calibration", figure, caption)


def _against_readings(validation: Validation, network: Network) -> Picture:
    table, step = validation.scored, network.step
    times = table["date"].drop_duplicates().nsmallest(STEPS_DRAWN)
    table = table[table["date"] <= times.max()].sort_values("date")
    errors = (table["mean"] - table["observed"]).pow(2).groupby(table["station"])
    ranked = errors.mean()[errors.size() >= errors.size().max() / 2].sort_values().index
    shown = {ranked[len(ranked) // 2]: "the median error", ranked[-1]: "the largest error"}
    aheads = sorted(set(table["horizon"].agg(["min", "max"]))) if "horizon" in table else [0]
    names = station_names(network)
    rows = [(station, ahead) for station in shown for ahead in aheads]
    figure, charts = panels(len(rows), 1, 1.7 * len(rows) + 0.5, sharex=True)
    for axes, (station, ahead) in zip(charts, rows, strict=True):
        own = table[(table["station"] == station) & (table.get("horizon", 0) == ahead)]
        band(axes, own)
        axes.plot(own["date"], own["observed"], ".", color="#222", ms=3.5, label="reading")
        title = f"{names[station]}, with {shown[station]}"
        if ahead > 0:
            title += f": {counted(ahead, step)} ahead"
        axes.set(title=title, ylabel=unit(network), ylim=(0, None))
    figure.legend(*charts[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    caption = f"The first {counted(len(times), step)} predicted. validation.csv has them all."
    return Picture("against_readings", figure, caption)


def _by_horizon(scores: pd.DataFrame, ahead: str) -> Picture:
    figure, (error, coverage) = panels(1, 2)
    for method, rows in scores.groupby("method", sort=False):
        error.plot(rows["horizon"], rows["rmse"], "o-", ms=4, label=method)
        coverage.plot(rows["horizon"], 100 * rows["coverage"], "o-", ms=4)
    coverage.axhline(95, color=GREY, ls="--")
    error.set(title="RMSE, µg/m³", xlabel=ahead, ylim=(0, None))
    coverage.set(title="Held by the 95% intervals, %", xlabel=ahead)
    error.legend()
    return Picture("horizons", figure, "Skill fades towards the seasonal mean.")


def _by_station(table: pd.DataFrame, network: Network) -> Table:
    error = table["mean"] - table["observed"]
    means = (
        pd.DataFrame({"RMSE": error**2, "bias": error, "coverage": is_held(table)})
        .groupby(table["station"])
        .mean()
    )
    means["RMSE"] **= 0.5
    worst_first = means.sort_values("RMSE", ascending=False).reset_index()
    worst_first["station"] = worst_first["station"].map(station_labels(network))
    return Table(worst_first, "The worst first, in µg/m³.")
