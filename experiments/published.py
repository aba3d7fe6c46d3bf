"""Our figures beside a paper's."""

from collections.abc import Mapping

import pandas as pd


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
