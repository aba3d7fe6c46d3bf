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
    """Run every solver and engine on the processor and on a GPU, and compare the two.

    Args:
        device: The device to check. "cpu" sets the processor against itself.
        stations: The number of stations in the simulated network.
        days: The number of days in the simulated network.
        seed: The seed of all random numbers.
        out: A folder in which to write gpu.csv and report.html, as the command does. True makes a
            new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.

    Returns:
        A table with a row for each job. Its columns are `solver`, `job`, `cpu_seconds`,
            `device_seconds`, `speed_up`, the `difference` between the two answers, whether the
            device `agrees` within the `tolerance`, and any `error`. The last columns describe the
            machine and the network.

    Raises:
        InputError: The device cannot be used.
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
