import os
from pathlib import Path

import pytest
import torch

from tests.stages import place_in_the_queue


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no core idles at the end of a parallel run."""
    items.sort(key=place_in_the_queue)


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data. Tests that ask for it skip when it is not given."""
    if not os.environ.get("PMTORCH_DATA"):
        pytest.skip("needs real data: set PMTORCH_DATA to a folder that holds it")
    return Path(os.environ["PMTORCH_DATA"])


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["PMTORCH_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session", autouse=True)
def no_world_relief():
    """Nothing of the world is downloaded, even by a command; `world_relief` lends its files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PMTORCH_WORLD_RELIEF", "0")
        patch.setenv("PMTORCH_WORLD_TOWNS", "0")  # invented stations stand beside real towns
        yield


@pytest.fixture(scope="module")
def accelerator():
    """The GPU, or else its stand-in. It stays on for the rest of the module."""
    from tests.devices import standing_in

    with standing_in() as device:
        yield device


@pytest.fixture
def world_relief(real_data, monkeypatch):
    monkeypatch.delenv("PMTORCH_WORLD_RELIEF")


@pytest.fixture
def world_towns(monkeypatch):
    monkeypatch.delenv("PMTORCH_WORLD_TOWNS")
