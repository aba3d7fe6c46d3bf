"""Say where the yearly limits are broken, at stations and on a map.

Examples:
  pmtorch assess run=runs/A
  pmtorch assess run=runs/A cell_km=2 altitude=relief.tif
  pmtorch assess run=runs/A limits.pm10.eu_2008.days=20
"""

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config, compose
from pmtorch.report import assessment as page
from pmtorch.report.page import write_page
from pmtorch.tasks.assessment import AssessOptions, assess
from pmtorch.tasks.runs.rasters import write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.runs.storage import load_run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.validation import ValidateOptions, Validation, validate


def run(config: Config) -> None:
    options = AssessOptions.parse(own_settings(config))
    with output(config, "assess") as folder:
        fitted = load_run(config["run"], config["device"])
        network = fitted.network
        assessment = assess(fitted, options)
        write_table(assessment.stations, folder / "assessment.csv")
        if assessment.cells is not None and assessment.maps is not None:
            write_table(assessment.cells, folder / "cells.csv")
            rasters = [str(name) for name in assessment.maps if "_q" not in str(name)]
            write_maps(assessment.maps, rasters, folder)
        sections = page.sections(fitted, assessment, _validation(fitted, options))
        write_page(
            folder, f"{network.pollutant} in {network.name} against its limits", network, sections
        )
        for year in assessment.stations["year"].unique():
            print(f"\n{page.answer(assessment, year, network.pollutant)}")
            show_table(page.overview(assessment, year))
        show_remarks(network, assessment.notes, fitted.cautions)


def _validation(fitted: Run, options: AssessOptions) -> Validation | None:
    if options.folds < 2 or len(fitted.network.stations) < 3:
        return None
    settings = own_settings(compose("validate")) | {
        "folds": options.folds,
        "limits": options.limits,
    }
    return validate(fitted, ValidateOptions.parse(settings))
