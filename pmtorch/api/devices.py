"""Checking a GPU."""

import pandas as pd

from pmtorch.api.calls import Out, configured, output
from pmtorch.report.devices import publish, show_comparison
from pmtorch.tasks.devices import Options, compare_devices, simulated_network


def gpu(
    *,
    device: str = "cuda",
    stations: int = 150,
    days: int = 120,
    seed: int = 0,
    out: Out = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run every solver and engine on the processor and on `device`, and return a row for each job.

    A row has both times, the `difference` between the answers, and whether the device `agrees`.

    stations, days: the size of the simulated network.
    out, overwrite: a folder for gpu.csv and report.html, and whether it may be replaced.
    """
    config = configured("gpu", locals())
    options = Options.parse({key: config[key] for key in Options.model_fields})
    with output(config, "gpu") as folder:
        network = simulated_network(options)
        table = compare_devices(network, options)
        show_comparison(table)
        if folder:
            publish(table, network, folder)
    return table
