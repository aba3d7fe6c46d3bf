"""Score a fit on readings that it was not given, beside plain baselines.

Examples:
  pmtorch validate run=runs/A scheme=holdout                    the data set's validation stations
  pmtorch validate run=runs/A scheme=stations folds=10          whole stations left out
  pmtorch validate run=runs/A scheme=stations blocks=true       whole regions left out
  pmtorch validate run=runs/A scheme=forecast until=2019-12-31  1 to 7 days ahead, after the fit
  pmtorch validate run=runs/A scheme=loo                        each reading left out
"""

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config
from pmtorch.report import validation as page
from pmtorch.report.page import write_page
from pmtorch.tasks.runs.folder import write_json
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.runs.storage import load_run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.validation import ValidateOptions, validate


def run(config: Config) -> None:
    options = ValidateOptions.parse(own_settings(config))
    with output(config, "validate") as folder:
        fitted = load_run(config["run"], config["device"])
        validation = validate(fitted, options)
        write_table(validation.predictions, folder / "validation.csv")
        write_table(validation.scores, folder / "scores.csv")
        about: Config = {"scheme": options.scheme, "refitted": validation.refitted}
        about |= {"simulated": fitted.network.simulated, "notes": validation.notes}
        write_json(page.overall(validation).iloc[0].to_dict() | about, folder / "metrics.json")
        title = f"{fitted.name} on {fitted.network.name}, validated"
        write_page(folder, title, fitted.network, page.sections(fitted, validation))
        show_table(page.readable(validation.scores))
        print(f"\n{page.headline(validation, fitted.network)}")
        show_remarks(fitted.network, validation.notes, fitted.cautions)
