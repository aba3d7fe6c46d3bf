"""Fit a model to a network.

Examples:
  pmtorch train model=m3
  pmtorch train model=m3 data=emilia inference=svi guide=flow
  pmtorch train model=spacetime data=files data.readings=pm10.csv data.stations=stations.csv
  pmtorch train experiment=cameletti2013
  pmtorch train -m model=m1,m2,m3 data=emilia     a sweep, ending in a ranked table
  pmtorch train model=spde --help                 that model's settings
"""

import logging

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config, compose
from pmtorch.inference.monitor import Monitor
from pmtorch.io.catalog import load_data
from pmtorch.report.fit import publish
from pmtorch.tasks.fitting import engine_for, fit
from pmtorch.tasks.runs.run import Run, model_class
from pmtorch.tasks.runs.setting import own_settings
from pmtorch.tasks.runs.storage import KIND
from pmtorch.tasks.validation import ValidateOptions, validate

log = logging.getLogger(__name__)

HEADLINE_METRICS = {
    "waic": "WAIC",
    "looic": "LOOIC",
    "log_likelihood": "log likelihood",
    "cv_crps": "CRPS at stations left out",
}


def run(config: Config) -> Run:
    model_class(config).Options.parse(config["model"], "model")
    engine_for(config)
    with output(config, KIND, f"{config['model']['name']}-{config['data']['name']}") as folder:
        network = load_data(config["data"])
        monitor = Monitor(folder)
        try:
            result = fit(network, config, monitor)
        finally:
            monitor.close()
        if config["objective"] == "cv_crps":
            options = ValidateOptions.parse(own_settings(compose("validate")))
            result.metrics["cv_crps"] = validate(result, options).scores["crps"].iloc[0]
        log.info("Writing the report")
        publish(result, folder)
        _show(result)
    return result


def _show(result: Run) -> None:
    metrics, summary = result.metrics, result.tables["summary"].dropna(axis=1, how="all")
    by_station = [name for name, x in result.posterior.items() if "station" in x.dims]
    show_table(summary[~summary["parameter"].str.split("[").str[0].isin(by_station)], 60)
    figures = [
        f"{label} {metrics[key]:,.1f}"
        for key, label in HEADLINE_METRICS.items()
        if metrics.get(key) is not None
    ]
    health = "healthy" if metrics["healthy"] else "NOT HEALTHY: do not rely on these numbers"
    seconds = f"{metrics['inference_seconds']:.1f} s with {metrics['inference']}"
    print(f"\n{result.name}: {', '.join([*figures, seconds, health])}")
    show_remarks(result.network, metrics["notes"], result.cautions)
