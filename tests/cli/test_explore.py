import csv

import numpy as np
import pandas as pd
import pytest

from pmtorch import load_data
from pmtorch.cli.main import main


def explore(out, *overrides):
    assert main(["explore", f"out={out}", *overrides]) == 0
    return (out / "report.html").read_text(encoding="utf-8")


def test_names_stay_text_and_the_cleaned_files_read_back(tmp_path, capsys):
    demo = load_data("demo", stations=6, days=60)
    names = ["<script>", "=1+1", "$x^$", "@A", "007", "-1+1"]
    stations = demo.stations.set_axis(pd.Index(names, name="station"))
    stations.assign(type=["<script>", "=1+1"] * 3).to_csv(tmp_path / "stations.csv")
    readings = demo.readings.set_axis(names, axis=1)
    readings.iloc[0, 0] = 0
    readings.to_csv(tmp_path / "pm10.csv")
    out = tmp_path / "out"
    files = [f"data.readings={tmp_path}/pm10.csv", f"data.stations={tmp_path}/stations.csv"]
    page = explore(out, "data=files", *files)

    assert ("<script" in page, "&lt;script&gt;" in page) == (False, True)
    for title in ("Coverage and gaps", "Series", "Autocorrelation", "Variograms", "Days above"):
        assert f"<h2>{title}" in page
    assert "readings of zero raised to 1: 1" in capsys.readouterr().err
    assert "readings of zero raised to 1" in (out / "changes.csv").read_text()
    for path in out.glob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert not cells & {"=1+1", "@A", "-1+1"}, path.name
    again = load_data("files", readings=out / "readings.csv", stations=out / "stations.csv")
    assert list(again.readings) == names
    np.testing.assert_array_equal(again.readings, readings.replace(0, 1))


@pytest.mark.parametrize(
    ("text", "setting", "shown"),
    [
        ("x,y,zinc\n0,0,5\n9,0,-7\n0,9,8\n", "data.pollutant=zinc", "have no log"),
        ("x,y,date,so2\n0,0,2018-01-01,5\n0,0,2018-01-03,7\n", "seed=0", "No limit values"),
        ("x,y,date,pm25\n0,0,2018-01-01,55\n", "seed=0", "above 25 µg/m³"),
    ],
    ids=["undated", "one station", "one reading"],
)
def test_small_tables(tmp_path, text, setting, shown):
    (tmp_path / "a.csv").write_text(text)
    given = ["data=files", f"data.readings={tmp_path}/a.csv", "data.crs=km", setting]
    assert shown in explore(tmp_path / "out", *given)


def test_a_bad_file_leaves_no_folder(tmp_path, capsys):
    (tmp_path / "a.csv").touch()
    given = ["data=files", f"data.readings={tmp_path}/a.csv", f"out={tmp_path}/out"]
    assert main(["explore", *given]) == 2
    assert "a.csv is empty" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
