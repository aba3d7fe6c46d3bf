"""How a sweep ends: a table of its jobs, best first."""

import json
from pathlib import Path

import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.io.storage import load_network
from pmtorch.report.page import Notice, Section, Table, write_page
from pmtorch.report.terminal import say, show_table
from pmtorch.tasks.objectives import is_better_high
from pmtorch.tasks.runs.folder import write_marker
from pmtorch.tasks.runs.tables import write_table


def ranked(jobs: Path, objective: str) -> pd.DataFrame:
    """A column for each setting that differs between jobs. Failed jobs come last."""
    records = [json.loads(path.read_text(encoding="utf-8")) for path in jobs.glob("*.json")]
    records.sort(key=lambda record: record["job"])
    settings = pd.DataFrame([dict(o.partition("=")[::2] for o in r["overrides"]) for r in records])
    rows = []
    for record in records:
        path = jobs.parent / record["run"] / "metrics.json"
        metrics = {} if "error" in record else json.loads(path.read_text(encoding="utf-8"))
        shown = (objective, "healthy", "n_observations", "inference_seconds")
        rows.append({key: metrics.get(key) for key in shown} | {"error": record.get("error")})
    names = pd.Series([record["run"] for record in records], name="run")
    table = pd.concat([names, settings.loc[:, settings.nunique() > 1], pd.DataFrame(rows)], axis=1)
    table[objective] = pd.to_numeric(table[objective], errors="coerce")
    table["n_observations"] = table["n_observations"].astype("Int64")
    ascending = [not is_better_high(objective), True]
    return table.sort_values(
        [objective, "error"], ascending=ascending, key=_errors_last, ignore_index=True
    )


def _errors_last(column: pd.Series) -> pd.Series:
    return column.notna() if column.name == "error" else column


def publish(jobs: Path, kind: str, objective: str) -> pd.DataFrame:
    out, table = jobs.parent, ranked(jobs, objective)
    done, failed = table[table["error"].isna()], table.dropna(subset="error")
    warnings = [f"{row.run} failed. {row.error}" for row in failed.itertuples()]
    if done["n_observations"].nunique() > 1:
        warnings.append("The fits are of different readings, so their ranks mean little.")
    if done[objective].isna().any():
        warnings.append(f"Some fits have no {objective}. Set objective= to a key of metrics.json.")
    write_table(table, out / "sweep.csv")
    shown = table.drop(columns="error")
    if len(done):
        network = load_network(out / done["run"].iloc[0] / "data")
        notices = [Notice(text, "warning") for text in warnings]
        best = "highest" if is_better_high(objective) else "lowest"
        ranking = Section("Ranking", [*notices, Table(shown, f"By {objective}, {best} first.")])
        write_page(out, f"A sweep of {counted(len(table), 'fit')}", network, [ranking])
        warnings += ["The data are simulated."] * network.simulated
    write_marker(out, kind, [jobs.name, "sweep.csv", "report.html", "figures", *done["run"]])
    show_table(shown)
    say("\n".join([*warnings, f"Files: {out}", f"Side by side: tensorboard --logdir {out}"]))
    return table
