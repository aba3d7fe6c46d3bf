"""How good predictions were. Tables have a prediction's columns, and `station, observed, pit`."""

import calendar

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pmtorch.core.days import LEAST_HOURS
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.tasks.scoring.limits import Standard, pollutant_key

# Ur, RV and α of FAIRMODE's measurement uncertainty (guidance document 3.3).
FAIRMODE = {"pm10": (0.28, 50, 0.25), "pm25": (0.36, 25, 0.50)}
SEASONS = np.array(["Dec–Feb", "Mar–May", "Jun–Aug", "Sep–Nov"])


def season_numbers(dates: pd.Series) -> pd.Series:
    """Return each date's place in SEASONS, or -1 for a reading without a date."""
    return (dates.dt.month % 12 // 3).fillna(-1).astype(int)


def normal_crps(observed: pd.Series, mean: pd.Series, sd: pd.Series) -> pd.Series:
    z = (observed - mean) / sd
    return sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - np.pi**-0.5)


def lognormal_crps(observed: pd.Series, log_mean: pd.Series, log_sd: pd.Series) -> pd.Series:
    """Baran and Lerch (2015)."""
    z = (np.log(observed) - log_mean) / log_sd
    spread = ndtr(z - log_sd) + ndtr(log_sd / np.sqrt(2)) - 1
    return observed * (2 * ndtr(z) - 1) - 2 * np.exp(log_mean + log_sd**2 / 2) * spread


def fairmode(table: pd.DataFrame, pollutant: str) -> float:
    """The 90th percentile over stations of RMSE / (2 RMS(U)). The objective is 1 or less."""
    if pollutant_key(pollutant) not in FAIRMODE:
        return np.nan
    relative, reference, alpha = FAIRMODE[pollutant_key(pollutant)]
    uncertainty = relative**2 * ((1 - alpha**2) * table["observed"] ** 2 + (alpha * reference) ** 2)
    squares = pd.DataFrame({"error": (table["mean"] - table["observed"]) ** 2, "u": uncertainty})
    by_station = squares.groupby(table["station"]).mean()
    return _ninetieth(np.sqrt(by_station["error"] / by_station["u"]) / 2)


def days_in(years: pd.Series) -> pd.Series:
    return 365 + years.map(calendar.isleap)


def station_years(table: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """For each station's year that has enough days: the error of its mean, and the indicators.

    They are those of Directive (EU) 2024/2881: the error over √(U² + (βU)²), where U is constant
    up to the limit and proportional above it.
    """
    quality, year = standard.quality, table["date"].dt.year.rename("year")
    assert quality is not None

    def allowed(observed: pd.Series, limit: float | None, rule: tuple[float, float]) -> pd.Series:
        return rule[0] * np.hypot(1, rule[1]) * (observed / (limit or np.nan)).clip(lower=1)

    error, daily = (
        table["mean"] - table["observed"],
        allowed(table["observed"], standard.daily, quality.daily),
    )
    parts = {"observed": table["observed"], "bias": error, "square": error**2, "allowed": daily**2}
    groups = pd.DataFrame(parts).groupby([table["station"], year])
    means = groups.mean().assign(days=groups.size()).reset_index()
    means = means[means["days"] >= quality.coverage * days_in(means["year"])]
    return means.assign(
        daily=np.sqrt(means["square"] / means["allowed"]),
        yearly=means["bias"].abs() / allowed(means["observed"], standard.yearly, quality.yearly),
    )


def yearly_scores(table: pd.DataFrame, standard: Standard | None) -> dict[str, float]:
    """None of them, unless some station has a year with enough days."""
    if standard is None or (years := station_years(table, standard)).empty:
        return {}
    return {
        "annual_rmse": np.sqrt((years["bias"] ** 2).mean()),
        "mqi_daily": _ninetieth(years["daily"]),
        "mqi_yearly": _ninetieth(years["yearly"]),
    }


def _ninetieth(indicators: pd.Series) -> float:
    return float(np.quantile(indicators, 0.9, method="interpolated_inverted_cdf"))


def score(table: pd.DataFrame, threshold: float | None, pollutant: str) -> dict[str, float]:
    """CRPS is that of the normal or lognormal with each prediction's moments."""
    observed = table["observed"]
    error = table["mean"] - observed
    scores = {"n": len(table), "rmse": np.sqrt((error**2).mean()), "bias": error.mean()}
    if table["log_mean"].notna().all():
        logs, log_mean, log_sd = np.log(observed), table["log_mean"], table["log_sd"]
        scores |= {
            "crps": lognormal_crps(observed, log_mean, log_sd).mean(),
            "log_rmse": np.sqrt(((log_mean - logs) ** 2).mean()),
            "log_bias": (log_mean - logs).mean(),
            "log_crps": normal_crps(logs, log_mean, log_sd).mean(),
        }
    else:
        scores["crps"] = normal_crps(observed, table["mean"], table["sd"]).mean()
    if "crps" in table:  # of a transform that has no closed form
        scores["crps"] = table["crps"].mean()
    scores["coverage"] = observed.between(table["q2.5"], table["q97.5"]).mean()
    scores["brier"] = ((table["p_exceed"] - (observed > (threshold or np.nan))) ** 2).mean()
    scores["fairmode"] = fairmode(table, pollutant)
    scores["coverage_50"] = table["pit"].between(0.25, 0.75).mean()
    scores["correlation"] = _correlation(table["mean"], observed)
    if "log_rmse" in scores:
        scores["log_correlation"] = _correlation(table["log_mean"], np.log(observed))
    return scores


def _correlation(first: pd.Series, second: pd.Series) -> float:
    """Pearson's, which a constant does not have."""
    return first.corr(second) if min(first.nunique(), second.nunique()) > 1 else np.nan


def score_table(
    methods: dict[str, pd.DataFrame],
    threshold: float | None,
    pollutant: str,
    standard: Standard | None = None,
    hourly: bool = False,
) -> pd.DataFrame:
    """A row for each method, horizon and season. All methods' tables have the same rows."""
    rows = []
    for method, whole in methods.items():
        horizons = whole.groupby("horizon") if "horizon" in whole else [(None, whole)]
        for horizon, table in horizons:
            seasons = {"all": table}
            if horizon is None and table["date"].nunique() > 1:
                number = season_numbers(table["date"])
                seasons |= {SEASONS[n]: part for n, part in table.groupby(number) if n >= 0}
            for season, part in seasons.items():
                label = {"season": str(season)} if horizon is None else {"horizon": horizon}
                rows.append({"method": method, **label, **score(part, threshold, pollutant)})
                days = _daily_means(part) if hourly else part
                if hourly:
                    rows[-1]["fairmode"] = fairmode(days, pollutant) if len(days) else np.nan
                rows[-1] |= yearly_scores(days, standard) if season == "all" else {}
    return pd.DataFrame(rows)


def _daily_means(table: pd.DataFrame) -> pd.DataFrame:
    """Of readings and predictions, over the hours that were read."""
    days = table.groupby(["station", table["date"].dt.normalize()])[["observed", "mean"]]
    return days.mean()[days.size() >= LEAST_HOURS].reset_index()


def gaussian_prediction(
    rows: pd.DataFrame,
    centre: np.ndarray,
    sd: np.ndarray | float,
    log: bool,
    threshold: float | None,
) -> pd.DataFrame:
    """`rows` with the columns of a prediction that is normal, on the log scale if `log`."""
    forth, back = (np.log, np.exp) if log else (np.positive, np.positive)
    sd = np.maximum(sd, 1e-12)
    mean = np.exp(centre + sd**2 / 2) if log else centre
    return rows.assign(
        mean=mean,
        sd=mean * np.sqrt(np.expm1(sd**2)) if log else sd,
        **{name: back(centre + ndtri(level) * sd) for name, level in QUANTILES.items()},
        p_exceed=ndtr((centre - forth(threshold or np.nan)) / sd),
        log_mean=centre if log else np.nan,
        log_sd=sd if log else np.nan,
        pit=ndtr((forth(rows["observed"]) - centre) / sd),
    )
