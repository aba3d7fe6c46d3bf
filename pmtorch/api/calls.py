"""What every call shares: its config, its seed and its folder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pmtorch.core.config import GROUPS, TABLES, Config, compose, merged, respelled, table_file
from pmtorch.core.errors import InputError, suggest
from pmtorch.core.memory import within_memory
from pmtorch.core.network import Network
from pmtorch.core.settings import Composed
from pmtorch.models import pyro_function
from pmtorch.models.families import Own
from pmtorch.models.sums.description import built, described
from pmtorch.models.sums.model import Model
from pmtorch.report.terminal import say
from pmtorch.tasks.runs.device import choose_device
from pmtorch.tasks.runs.folder import default_out, staged, writing
from pmtorch.tasks.runs.inputs import expanded, require_inputs
from pmtorch.tasks.runs.setting import Common, seeded
from pmtorch.tasks.runs.storage import save_config
from pmtorch.tasks.sizes import require_sizes

# A name, such as "m3", or a name with settings: {"name": "m3", "harmonics": [1, 2]}.
Choice = str | Mapping[str, Any]
# A folder to write, as the command does; True for a new one under runs/.
Out = str | Path | bool | None


def configured(command: str, arguments: Mapping[str, Any]) -> Config:
    """Return the command's defaults, changed by a call's `arguments`. None changes nothing.

    Every call starts here, so this is where its files and its sizes are checked.
    """
    given = {key: value for key, value in arguments.items() if value is not None and key != "self"}
    unknown, names = given.pop("unknown", {}), dict[str, Any]()
    whole = {key: dict(value) for key, value in given.items() if isinstance(value, Composed)}
    if isinstance(given.get("data"), Network):
        whole["data"] = {"name": given.pop("data").name}
    if isinstance(model := given.get("model"), Model):
        names["inference"], whole["model"] = "laplace", described(given.pop("model"))
    elif callable(model):
        names["inference"], whole["model"] = "nuts", pyro_function.described(given.pop("model"))
    elif isinstance(model, Path):
        given["model"] = str(model)
    for group in (group for group in GROUPS if group in given and group not in whole):
        given[group] = {"name": x} if isinstance(x := given[group], str) else dict(x)
        names[group] = given[group].pop("name", None) or names.get(group)
    if isinstance(given.get("inference", {}).get("guide"), str):
        names["guide"] = given["inference"].pop("guide")
    for key in (key for key in TABLES if key in given):
        if isinstance(given[key], str | Path):
            added = table_file(given.pop(key), key)
            given |= {name: x for name, x in added.items() if given.get(name, "auto") == "auto"}
        given[key] = respelled(key, given[key])
    given.pop("experiment", None)
    defaults = compose(command, [f"{group}={name}" for group, name in names.items() if name])
    if unknown:
        raise InputError(f"There is no setting {min(unknown)}. {suggest(min(unknown), defaults)}")
    if callable(model) and defaults["inference"]["name"] == "nuts":
        from pmtorch.inference.nuts import FOR_OWN_MODELS

        defaults = merged(defaults, {"inference": FOR_OWN_MODELS})
    config = merged(defaults, given) | whole
    require_inputs(command, config)
    require_sizes(command, config)
    return config


def parts_of(model: Own | Choice | Path | None, config: Config) -> Own | None:
    """Return a user's own sum or function. The config then forgets where their file lay."""
    if isinstance(model, Model) or callable(model):
        return model
    if config["model"]["family"] != "sum":
        return None
    parts = built(config["model"])
    config["model"]["folder"] = None
    return parts


@contextmanager
def output(config: Config, kind: str, label: str | None = None) -> Iterator[Path | None]:
    """Seed the work. If `out` is set, give a folder that becomes `out` on success."""
    out = default_out(label or kind) if config["out"] is True else config["out"]
    config["out"] = str(expanded(out, "out")) if out else None
    common = Common.of(config)
    choose_device(common.device)  # A card is seeded only once it runs.
    with seeded(common.seed), within_memory():
        if common.out is None:
            with writing("the folder for temporary files", "set TMPDIR to another"):
                yield None
            return
        with staged(Path(common.out), kind, common.overwrite) as folder:
            save_config(config, folder)
            yield folder
    say(f"Files:  {common.out}\nReport: {Path(common.out, 'report.html')}")
