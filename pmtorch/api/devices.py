"""Checking a GPU."""

import pandas as pd
import torch

from pmtorch.api.calls import configured
from pmtorch.report.terminal import say, show_table
from pmtorch.tasks.devices import Options, compare_devices


def gpu(
    *, device: str = "cuda", stations: int = 150, days: int = 120, seed: int = 0
) -> pd.DataFrame:
    """Each solver's work on a simulated network, on the processor and on `device`: a row for each
    job, with both times, their largest relative `difference`, and whether it `agrees`."""
    options = Options.parse(configured("gpu", locals()))
    table = compare_devices(options)
    show_table(table)
    name = torch.cuda.get_device_name() if options.device == "cuda" else "The processor"
    if table["agrees"].all():
        say(f"{name} agrees with the processor ({torch.get_num_threads()} threads) in every job.")
    else:
        say(f"WARNING: {name} does not give the processor's results. Fit with device=cpu.")
    return table
