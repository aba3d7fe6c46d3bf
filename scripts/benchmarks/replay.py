"""What the replay gains: the same fits with `inference.replay` on and off."""

import time
import warnings
from typing import Any

from common import one_core, require, section

import pmtorch

REPEATS = 2
MOST_SDS_APART = 0.35
SWEEPS = {"name": "gibbs", "warmup": 300, "draws": 1000, "max_thin": 1}
FITS: dict[str, tuple[str, dict[str, Any]]] = {
    "`m3` by `nuts`": ("m3", {"name": "nuts"}),
    "`dp_multivariate` by `gibbs`, 1,300 sweeps": ("dp_multivariate", SWEEPS),
}


def main() -> None:
    network = pmtorch.load_data("emilia")
    rows = []
    for label, (model, engine) in FITS.items():
        seconds: dict[bool, list[float]] = {True: [], False: []}
        summaries = {}
        for replay in REPEATS * [True, False]:
            started = time.process_time()
            result = pmtorch.fit(network, model, engine | {"replay": replay}, device="cpu")
            seconds[replay].append(time.process_time() - started)
            summaries[replay] = result.summary
        gaps = summaries[True]["mean"] - summaries[False]["mean"]
        apart = (gaps.abs() / summaries[False]["sd"]).max()
        require(apart < MOST_SDS_APART, f"a mean of {label}, by {apart:.2f} sd")
        played = min(seconds[True])
        called = min(seconds[False])
        figures = f"{played:.1f}", f"{called:.1f}", f"{called / played:.1f}", f"{apart:.2f}"
        rows.append([label, *figures])
    section(
        "The replay",
        f"CPU seconds of the whole `pmtorch.fit` on `emilia`, on one core, the best of {REPEATS}. "
        "The last column is the largest distance between the two fits' posterior means.",
        ["Fit", "Replayed", "`inference.replay=false`", "Ratio", "Distance, sd"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", UserWarning)  # so few sweeps do not mix
    main()
