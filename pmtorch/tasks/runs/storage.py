"""A run as a folder. docs/run-files.md describes the format."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import torch
import xarray as xr
import yaml

from pmtorch.core.config import Config, choices, compose, merged
from pmtorch.core.errors import InputError
from pmtorch.inference.diagnostics import labelled
from pmtorch.io.storage import load_network, save_network, write_netcdf
from pmtorch.models.base import QuadraturePoints
from pmtorch.tasks.runs import edits
from pmtorch.tasks.runs.device import choose_device
from pmtorch.tasks.runs.folder import (
    FORMAT_VERSION,
    finish_replacing,
    if_unsaved,
    read_marker,
    write_json,
)
from pmtorch.tasks.runs.pointwise import requested_groups
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import column_kinds, read_own_table, write_table

# From so many, the maps and validations of a run are faster on a GPU.
GAINFUL_STATION_DAYS = 10_000
KIND = "train"
WEIGHT = "_weight"
# The model's settings once more, in data/, where nobody is tempted to edit them.
AS_FITTED = "model.json"
# The settings that a run which does not state them was fitted without.
AS_RELEASED = {
    "spacetime": {"noise": "gaussian", "short_field": False, "height": False}
    | {"separable": True, "solver": "exact", "town_field": False, "regional_variance": False}
    | {"common_series": False, "seasonal_weather": False}
}


def save_config(config: Config, folder: Path) -> None:
    text = yaml.safe_dump(json.loads(_as_json(config)), sort_keys=False, allow_unicode=True)
    (folder / "config.yaml").write_text(text, encoding="utf-8")


def _as_json(config: Config) -> str:
    return json.dumps(config, default=_stand_in)


def _stand_in(value: Any) -> Any:
    if hasattr(value, "columns"):
        return "(a table given in Python)"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def save_run(run: Run, folder: Path) -> None:
    if_unsaved(folder, partial(_write, run, {}))
    _write(run, requested_groups(run), folder)


def _write(run: Run, for_arviz: dict[str, xr.Dataset], folder: Path) -> None:
    save_config(run.config, folder)
    write_json(run.metrics, folder / "metrics.json")
    save_network(run.network, folder / "data")
    (folder / "data" / AS_FITTED).write_text(_as_json(run.config["model"]), encoding="utf-8")
    for name, table in run.tables.items():
        write_table(table, folder / f"{name}.csv")
    kinds = {name: column_kinds(table) for name, table in run.tables.items()}
    write_json(kinds, folder / "data" / "tables.json")

    about = {"inference_library": "pmtorch", "simulated": int(run.network.simulated)}
    groups = {"posterior": run.posterior.assign_attrs(about), "sample_stats": run.sample_stats}
    groups |= for_arviz
    tree = xr.DataTree.from_dict({name: group for name, group in groups.items() if group})
    write_netcdf(tree, folder / "posterior.nc")
    support = run.support.values | {WEIGHT: run.support.weights}
    one_chain = labelled({name: values[None] for name, values in support.items()}, {})
    write_netcdf(one_chain, folder / "data" / "support.nc")


def load_run(path: str | Path | None, device: str = "auto") -> Run:
    if path is None:
        raise InputError("Name the folder of a fit: run=DIR. `pmtorch train` prints it.")
    folder = Path(path)
    try:
        finish_replacing(folder)
        _require_run(folder)
        run = _read(folder, device)
        fitted = _as_fitted(folder, run.config)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        raise InputError(
            f"The run in {folder} is damaged ({error}). Restore it from a copy, or fit it again."
        ) from None
    if fitted is None:
        edits.require_same_results(run, folder)
    else:
        edits.require_same_settings(json.loads(_as_json(run.config["model"])), fitted, folder)
    return run


def _as_fitted(folder: Path, config: Config) -> Config | None:
    """Read the model's settings as they were saved. Earlier releases kept no such copy."""
    if not (path := folder / "data" / AS_FITTED).exists():
        return None
    model = json.loads(path.read_text(encoding="utf-8"))
    return _with_new_keys(config | {"model": model})["model"]


def _require_run(folder: Path) -> None:
    marker = read_marker(folder)
    if marker is None:
        state = "holds no finished run" if folder.is_dir() else "is no folder"
        raise InputError(f"{folder} {state}. Name a folder that `pmtorch train` wrote.")
    if marker["kind"] != KIND:
        raise InputError(f"{folder} holds the results of {marker['kind']}. Name the fit's folder.")
    if marker["format"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {marker['format']}, and this pmtorch reads up to "
            f"{FORMAT_VERSION}. Upgrade pmtorch."
        )


def _read(folder: Path, wanted_device: str) -> Run:
    # Plain YAML: a run may come from anyone, and OmegaConf would resolve what it holds.
    config = _with_new_keys(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
    if "folder" in config["model"]:  # nothing is imported on a saved run's word
        config["model"]["folder"] = None
    kinds = json.loads((folder / "data" / "tables.json").read_text(encoding="utf-8"))
    with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
        names = tree.children.keys() & {"posterior", "sample_stats"}
        groups = {name: tree.children[name].to_dataset().load() for name in names}
    network = load_network(folder / "data")
    device = choose_device(wanted_device, lambda: network.readings.size >= GAINFUL_STATION_DAYS)
    stored = xr.load_dataset(folder / "data" / "support.nc", engine="h5netcdf")
    values = {str(k): torch.tensor(v.to_numpy()[0], device=device) for k, v in stored.items()}
    weights = values.pop(WEIGHT)
    return Run(
        config,
        network,
        device,
        groups["posterior"],
        groups.get("sample_stats", xr.Dataset()),
        QuadraturePoints(values, weights),
        json.loads((folder / "metrics.json").read_text(encoding="utf-8")),
        {name: read_own_table(folder / f"{name}.csv", columns) for name, columns in kinds.items()},
    )


def _with_new_keys(saved: Config) -> Config:
    """Settings added since the run was saved take their defaults, or switch their parts off."""
    named = {group: saved[group]["name"] for group in ("model", "inference")}
    known = [f"{group}={name}" for group, name in named.items() if name in choices(group)]
    if len(known) < len(named):
        return saved
    defaults = compose("train", known)
    if saved["model"]["family"] != defaults["model"]["family"]:  # a sum under a recipe's name
        return saved
    defaults = merged(defaults, {"model": AS_RELEASED.get(saved["model"]["family"], {})})
    return merged({group: defaults[group] for group in named}, saved)
