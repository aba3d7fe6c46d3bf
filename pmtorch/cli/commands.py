"""Each command as one call of the public API."""

import warnings

import pmtorch
from pmtorch.core.config import Config
from pmtorch.core.errors import InputError
from pmtorch.core.settings import Composed


def run(command: str, config: Config) -> None:
    groups = {key: Composed(value) for key, value in config.items() if isinstance(value, dict)}
    config = config | groups | {"out": config["out"] or True}
    warnings.filterwarnings("ignore", module=__name__)  # what is printed has them
    if command == "train":
        config.pop("guide", None)  # the engine's settings hold a copy
        pmtorch.fit(**config)
    elif command == "compare":
        results = {path: pmtorch.load(path, config["device"]) for path in _paths(config["runs"])}
        pmtorch.compare(results, config["out"], config["overwrite"])
    elif "run" in config:
        result = pmtorch.load(*map(config.pop, ("run", "device", "model_file")))
        getattr(result, command)(**config)
    else:
        config.pop("inference", None)  # a model's file names one, even for a simulation
        getattr(pmtorch, command)(**config)


def _paths(runs: object) -> list[str]:
    if isinstance(runs, str):
        return [path.strip() for path in runs.strip("[]").split(",")]
    if not isinstance(runs, list):
        raise InputError("Name the runs in a list: runs=[A,B]")
    return [str(path) for path in runs]
