"""Our figures beside a paper's."""

from collections.abc import Mapping

import pandas as pd

# Tables 3.1 to 3.4 of Dalla Bona (2023), as means and sds. Table 3.2 lost the minus sign of pacf 3.
DALLA_BONA = {
    "dallabona2023": {
        "noise sd": (0.27, 0.01),
        "field sd": (1.44, 0.10),
        "range_km": (177.154, 9.988),
        "pacf 1": (0.78, 0.02),
        "pacf 2": (-0.10, 0.04),
        "pacf 3": (0.08, 0.04),
        "altitude": (-0.62, 0.04),
        "traffic": (0.22, 0.01),
    },
    "dallabona2023_diff": {
        "noise sd": (0.42, 0.01),
        "field sd": (1.50, 0.07),
        "range_km": (170.242, 8.120),
        "pacf 1": (-0.34, 0.02),
        "pacf 2": (-0.18, 0.02),
        "pacf 3": (-0.25, 0.03),
        "altitude": (0.01, 0.01),
        "traffic": (0.01, 0.01),
    },
    "dallabona2023_lombardia": {
        "noise sd": (0.31, 0.004),
        "field sd": (1.73, 0.25),
        "range_km": (242.92, 13.7),
        "pacf 1": (0.94, 0.01),
        "altitude": (-0.29, 0.023),
        "traffic": (0.074, 0.016),
        "temperature": (-0.34, 0.06),
        "rain": (0.02, 0.01),
        "wind": (-0.027, 0.01),
    },
    "dallabona2023_lombardia_diff": {
        "noise sd": (0.24, 0.002),
        "field sd": (0.45, 0.02),
        "range_km": (186.64, 7.94),
        "pacf 1": (-0.49, 0.022),
        "pacf 2": (-0.26, 0.026),
        "pacf 3": (-0.21, 0.026),
        "altitude": (0.0005, 0.003),
        "traffic": (0.002, 0.01),
        "temperature": (-0.02, 0.01),
        "rain": (-0.01, 0.005),
        "wind": (-0.01, 0.003),
    },
}


def beside(
    draws: Mapping[str, object], published: Mapping[str, tuple[float, float]]
) -> pd.DataFrame:
    """`published` gives each quantity's mean and sd; `draws`, our posterior draws of it."""
    rows = {
        name: (mean, sd, float(draws[name].mean()), float(draws[name].std()))
        for name, (mean, sd) in published.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["published", "its sd", "ours", "our sd"])
    return table.assign(**{"off by, sd": (table["ours"] - table["published"]) / table["its sd"]})


def named_draws(result: object) -> dict[str, object]:
    """Coefficients by their term, pacf by its lag, and each variance as its sd too."""
    posterior = result.posterior
    draws = dict(posterior)
    draws |= {str(term): posterior["beta"].sel(term=term) for term in posterior["term"].values}
    draws |= {f"pacf {lag}": posterior["pacf"].sel(lag=lag) for lag in posterior["lag"].values}
    return draws | {
        f"{part} sd": posterior[f"{part}_variance"] ** 0.5 for part in ("noise", "field")
    }
