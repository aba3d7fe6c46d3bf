import inspect
import re

import pandas as pd
import pytest
from hydra import compose as hydra_compose
from hydra import initialize_config_dir

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.config import compose
from tests import small


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(small.network(), "m1", small.QUICK)


@pytest.mark.parametrize("command", ["diagnose", "predict", "validate", "assess", "site"])
def test_arguments_agree_with_the_config(command):
    method, config = getattr(pmtorch.Result, command), compose(command)
    arguments = dict(inspect.signature(method).parameters)
    del arguments["self"], arguments["unknown"], config["run"], config["device"]
    del config["model_file"]  # like run and device, it is for `load`
    # Nested defaults are in conf/ alone.
    defaults = {key: None if isinstance(value, dict) else value for key, value in config.items()}
    assert {name: argument.default for name, argument in arguments.items()} == defaults


FUNCTIONS = [getattr(pmtorch, name) for name in pmtorch.__all__]
FUNCTIONS += [x for name, x in vars(pmtorch.Result).items() if not name.startswith("_")]
FUNCTIONS = [x for x in FUNCTIONS if inspect.isfunction(x) and ".api." in x.__module__]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_docstring_lists_the_arguments_in_their_order(function):
    section = inspect.getdoc(function).partition("Args:\n")[2].partition("\n\n")[0]
    arguments = [name for name in inspect.signature(function).parameters if name != "self"]
    assert re.findall(r"^    \**(\w+): ", section, re.M) == arguments


@pytest.mark.parametrize(
    ("function", "call"),
    [
        (pmtorch.Result.summary, lambda result: result.summary),
        (pmtorch.Result.priors, lambda result: result.priors),
        (pmtorch.Result.predict, lambda result: result.predict(cell_km=40)),
        (pmtorch.Result.diagnose, lambda result: result.diagnose()),
        (pmtorch.compare, lambda result: pmtorch.compare([result, result])),
        (pmtorch.screen, lambda result: pmtorch.screen(result.network)),
    ],
)
def test_a_docstring_names_every_column_that_is_returned(function, call, result):
    columns = set(call(result))
    assert columns
    assert columns <= set(re.findall(r"`(.+?)`", function.__doc__))


@pytest.mark.parametrize("command", ["diagnose", "predict", "validate", "assess", "site"])
def test_an_unknown_option_is_refused(command, result):
    with pytest.raises(pmtorch.InputError, match=r"no setting sead\. Did you mean seed"):
        getattr(result, command)(sead=1)


def test_out_writes_what_the_command_writes(result, tmp_path, capsys):
    table = result.predict(horizon=2, out=tmp_path / "python")
    assert capsys.readouterr().out == ""
    result.save(tmp_path / "run")
    assert main(["predict", f"run={tmp_path}/run", "horizon=2", f"out={tmp_path}/command"]) == 0
    for name in ("python", "command"):
        written = pd.read_csv(tmp_path / name / "predictions.csv")
        assert written["mean"].to_numpy() == pytest.approx(table["mean"].to_numpy())
        assert (tmp_path / name / "report.html").is_file()


def test_a_command_keeps_a_name_and_a_null(tmp_path):
    settings = "data.name=Ours data.days=20 data.stations=4 limits.pm10.eu_2008.daily=null"
    assert main(["explore", *settings.split(), f"out={tmp_path}/a"]) == 0
    assert "days_over_50" not in pd.read_csv(tmp_path / "a" / "years.csv")
    assert "days_over_50" in pmtorch.explore(small.network())["years"]


def test_a_callers_own_hydra_is_left_as_it_was(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42")
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert compose("predict")["seed"] == 0
        assert hydra_compose("theirs").answer == 42
