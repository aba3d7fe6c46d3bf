"""The cost of m3's gradient on one year of the Po valley, and on seven."""

import torch
from common import section, timed

from pmtorch.data.catalog import load_data
from pmtorch.inference.target import Target
from pmtorch.runs.config import compose
from pmtorch.runs.run import build_model

PERIODS = [(2018, 2018), (2014, 2020)]
REPEATS = 300


def measured(first: int, last: int) -> tuple[str, int, int, float]:
    period = [f"data.start={first}", f"data.end={last}"]
    config = compose("train", ["model=m3", "data=po_valley", *period])
    network = load_data(config["data"])
    target = Target(build_model(network, config, torch.device("cpu")))
    seconds = timed(lambda: target.with_gradient(target.start[None]), REPEATS)[0]
    years = str(first) if first == last else f"{first} to {last}"
    return years, len(network.stations), network.n_observations, seconds


def main() -> None:
    results = [measured(*period) for period in PERIODS]
    section(
        "More years",
        f"One log density and gradient of m3 on `po_valley`, the best of {REPEATS}.",
        ["Years", "Stations", "Readings", "ms", "Times one year's"],
        [
            [years, stations, f"{readings:,}", f"{1000 * s:.2f}", f"{s / results[0][-1]:.2f}"]
            for years, stations, readings, s in results
        ],
    )


if __name__ == "__main__":
    main()
