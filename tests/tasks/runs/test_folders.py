"""A result is whole or absent, whatever stops it from being written."""

import errno
import os
import re
import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch import InputError
from pmtorch.inference.monitor import Monitor
from pmtorch.tasks.runs import swapping
from pmtorch.tasks.runs.folder import emptied, finish_replacing, read_marker, staged, write_marker
from pmtorch.tasks.runs.rasters import write_maps
from tests import small
from tests.doubts import Doubt, expecting

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and setrlimit")
OLD = {"both.csv": "old", "old.csv": "old", "data/a": "old"}
NEW = {"both.csv": "new", "new.csv": "new", "data/b": "new"}
OWN = {"notes.txt": "mine", "drafts/plan.txt": "mine"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(out, files):
    with staged(out, "test", overwrite=True) as stage:
        fill(stage, files)


def held(folder):
    assert read_marker(folder)
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    save(tmp_path / "out", OLD)
    fill(tmp_path / "out", OWN)
    return tmp_path / "out"


def signalled(work, step, how):
    """Do `work` in a child, which gets a signal before its nth change to the disk. Did it?"""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    steps = count(1)

    def hook(event, _):
        changes = event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link")
        if changes and next(steps) == step:
            signal.raise_signal(how)

    status = 1
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(hook)
        work()
        status = 0
    finally:
        os._exit(status)


def cannot_exchange(*_):
    raise OSError(errno.EINVAL, "as on NFS")


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("exchanges", [True, False])
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_signal_at_any_step_leaves_one_result_whole(how, exchanges, tmp_path, monkeypatch):
    if not exchanges:
        monkeypatch.setattr(swapping, "exchange", cannot_exchange)
    fill(tmp_path, {"a/x": "", "b/x": ""})
    try:
        swapping.exchange(tmp_path / "a", tmp_path / "b")
        needs_finishing = False
    except OSError:
        needs_finishing = how == "SIGKILL"
    for step in range(1, 100):
        out = tmp_path / str(step) / "out"
        save(out, OLD)
        fill(out, OWN)
        stopped = signalled(lambda out=out: save(out, NEW), step, getattr(signal, how))
        if needs_finishing:
            finish_replacing(out)
        assert held(out) in (OLD | OWN, NEW | OWN), step
        if not stopped:
            break
    assert 10 < step < 99
    assert held(out) == NEW | OWN
    assert list(out.parent.iterdir()) == [out]


def test_a_shell_in_the_folder_sees_the_new_result(out, monkeypatch):
    monkeypatch.chdir(out)
    save(Path(), NEW)
    assert held(Path()) == NEW | OWN


def test_a_folder_filled_meanwhile_costs_no_work(tmp_path):
    with pytest.raises(InputError, match="kept in"), staged(tmp_path / "a", "test", False) as stage:  # noqa: PT012
        fill(stage, NEW)
        fill(tmp_path / "a", OWN)
    assert held(stage) == NEW


def test_a_sweep_that_gives_nothing_leaves_the_old_one(out):
    with suppress(KeyboardInterrupt), emptied(out, "test", overwrite=True):
        assert not (out / "old.csv").exists()
        (previous,) = out.parent.glob("out.previous-*")
        assert held(previous) == OLD
        raise KeyboardInterrupt
    assert held(out) == OLD | OWN
    with emptied(out, "test", overwrite=True):
        fill(out, NEW)
        write_marker(out, "test", ["both.csv", "new.csv", "data"])
    assert held(out) == NEW | OWN
    assert list(out.parent.iterdir()) == [out]


@contextmanager
def files_of_at_most(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(small.network(5, 10), "m1", small.QUICK)


@posix
@pytest.mark.parametrize("size", [0, 2000, 6000, 12_000])
def test_a_full_disk_leaves_the_old_result(size, result, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with staged(tmp_path / "run", "train", False) as stage:
        fill(stage, OLD)
    with pytest.raises(InputError, match="Free some space"), files_of_at_most(size):
        result.save(tmp_path / "run", overwrite=True)
    assert held(tmp_path / "run") == OLD
    assert list(tmp_path.iterdir()) == [tmp_path / "run"]


def test_a_fit_that_the_disk_refuses_is_kept_on_another(result, tmp_path, monkeypatch):
    (tmp_path / "other").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "other"))
    write = Path.write_bytes

    def full(path, content):
        if "full" in path.parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="The fit is kept") as caught:
        result.save(tmp_path / "full" / "run")
    kept = pmtorch.load(re.search(r"kept in (.+), without", str(caught.value))[1])
    pd.testing.assert_frame_equal(small.predicted(kept), small.predicted(result))
    assert not list((tmp_path / "full").iterdir())


@posix
@expecting(Doubt.SHORT_RECORD)
def test_a_geotiff_that_does_not_fit_is_an_error(result, tmp_path, monkeypatch):
    maps = result.predict(cell_km=10)
    monkeypatch.setattr("pmtorch.tasks.runs.rasters.write_netcdf", lambda *_: None)
    with (
        pytest.raises(InputError, match="Free some space"),
        files_of_at_most(500),
        staged(tmp_path / "map", "predict", False) as stage,
    ):
        write_maps(maps, ["mean"], stage)


@posix
def test_a_fit_goes_on_without_its_traces(tmp_path, caplog):
    monitor = Monitor(tmp_path)
    monitor.histogram("a", np.arange(5.0))
    with files_of_at_most(1000):
        for step in range(500):
            monitor.scalars({"a": 1.0}, step)
        monitor.close()
    assert caplog.text.count("traces stop here") == 1
