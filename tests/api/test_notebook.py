"""What a notebook shows."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
SET_UP = f"""
import sys

sys.path.insert(0, {str(ROOT)!r})
import matplotlib
import pandas as pd

import pmtorch

stations = pd.DataFrame({{"x": [0, 9], "y": [0, 9]}}, ["$x^$", "B"])
readings = pd.DataFrame(20.0, pd.date_range("2023-01-01", periods=9), stations.index)
network = pmtorch.Network(stations, readings, crs="km")
before = dict.copy(matplotlib.rcParams)
"""
UNTOUCHED = """
assert dict.copy(matplotlib.rcParams) == before
assert "matplotlib.pyplot" not in sys.modules
"""
PLOT = "network.plot('gaps')"


def test_the_first_hour_is_kept_without_outputs():
    notebook = nbformat.read(ROOT / "docs/first-hour.ipynb", as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert code
    assert not any(cell.outputs or cell.execution_count for cell in code)


@pytest.mark.slow
def test_a_figure_shows_once_with_and_without_pyplot(tmp_path, monkeypatch):
    # A kernel that the user has registered would run the cells with another Python.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    sources = [SET_UP, "network", PLOT, f"figure = {PLOT}", UNTOUCHED, "%matplotlib inline", PLOT]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, kernel_name="python3").execute()
    shown = [
        [kind for output in cell.outputs for kind in output.get("data", ()) if kind != "text/plain"]
        for cell in notebook.cells
    ]
    assert shown == [[], ["text/html"], ["image/png"], [], [], [], ["image/png"]]
