"""An assessment beside its own fit, in one process on one core.

Name data sets to time those; by default `usa` and `italy`.
"""

import sys
import time
import warnings

from common import apart, one_core, peak_gb, require, section

import pmtorch

DRAWS = 400
CELL_KM = {"usa": 25, "italy": 10}


def fitted_and_assessed(name: str) -> list[str]:
    """Return a row of the table. The times are without imports and the reading of the data."""
    from pmtorch.api.fits import fit
    from pmtorch.inference import minibatch  # noqa: F401

    warnings.simplefilter("ignore")
    network = pmtorch.load_data(name)
    started = time.process_time()
    result = fit(network, "spacetime", device="cpu")
    fitting = time.process_time() - started
    require(result.metrics["healthy"], f"the fit of {name} failed a check")

    started = time.process_time()
    found = result.assess(cell_km=CELL_KM.get(name), draws=DRAWS, folds=0)
    assessing = time.process_time() - started
    assert found.grid is not None
    return [
        f"`{name}`",
        f"{len(network.stations):,} × {len(network.days):,}",
        f"{len(found.grid.supported):,} of {found.grid.cell_km:g} km",
        f"{fitting:,.0f}",
        f"{assessing:,.0f}",
        f"{assessing / fitting:.1f}",
        f"{peak_gb():.2f}",
    ]


if __name__ == "__main__":
    one_core()
    section(
        "An assessment beside its fit",
        f"CPU seconds of `spacetime` as it comes, and of `assess` with {DRAWS} draws, a map and "
        "no validation. The peak is that of the process that does both.",
        ["Data", "Stations × days", "Cells", "Fit", "Assessment", "Ratio", "Peak GB"],
        [apart(fitted_and_assessed, name) for name in sys.argv[1:] or CELL_KM],
    )
