"""Predict at points, on a map, or days ahead.

Examples:
  pmtorch predict run=runs/A points=schools.csv
  pmtorch predict run=runs/A cell_km=4 date=2018-01-30 threshold=50
  pmtorch predict run=runs/A grid=default start=2006-01-28 end=2006-01-30
  pmtorch predict run=runs/A horizon=7 update=this_week.csv

Points and stations get a new reading, noise included; maps get the level without noise.
"""

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config
from pmtorch.report import prediction as page
from pmtorch.report.page import write_page
from pmtorch.tasks.prediction import PredictOptions, predict
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.runs.storage import load_run
from pmtorch.tasks.runs.tables import write_table


def run(config: Config) -> None:
    options = PredictOptions.parse(own_settings(config))
    with output(config, "predict") as folder:
        fitted = load_run(config["run"], config["device"])
        prediction = predict(fitted, options)
        write_table(prediction.table, folder / "predictions.csv")
        if prediction.maps is not None:
            from pmtorch.tasks.runs.rasters import write_maps

            chance = ["p_exceed"] if prediction.threshold else []
            write_maps(prediction.maps, ["mean", "sd", *chance], folder)
        title = f"{fitted.network.pollutant} as predicted by {fitted.name}"
        write_page(folder, title, prediction.network, page.sections(fitted, prediction))
        show_table(prediction.table.dropna(axis=1, how="all"), 7)
        print(f"\n{page.headline(prediction)}")
        show_remarks(fitted.network, prediction.notes, fitted.cautions)
