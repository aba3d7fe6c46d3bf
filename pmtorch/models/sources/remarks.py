"""What a source apportionment should say of itself."""

import pandas as pd

from pmtorch.core.errors import some
from pmtorch.core.network import Network
from pmtorch.models.base import Findings
from pmtorch.models.sources.options import Options
from pmtorch.models.sources.samples import Samples
from pmtorch.models.sources.search import LEAST_SHARE

WIDEST_UNCERTAINTY = 20


def remarks(
    network: Network,
    samples: Samples,
    options: Options,
    sources: pd.DataFrame,
    evidence: pd.DataFrame,
) -> Findings:
    chosen = evidence[evidence["chosen"]].iloc[0]
    measured, censored = len(samples.measured.value), len(samples.censored.value)
    found = Findings()
    found.metrics = {
        "n_observations": measured + censored,
        "n_censored": censored,
        "n_species": len(samples.species),
        "n_sources": len(sources),
        "log_evidence": float(chosen["log_evidence"]),
    }
    found.notes += [
        f"Source {row.source}: {row.share:.0%} of the species' mass, led by {row.leading_species}."
        for row in sources.itertuples()
    ]
    if censored:
        found.notes.append(
            f"{censored:,} of {measured + censored:,} values are zero or under a detection limit, "
            "and are fitted as lying anywhere below the limit."
        )
    total = network.readings.loc[samples.dates].to_numpy().T
    summed = (samples.filled @ samples.size).cpu().numpy()
    both = samples.present.all(-1).cpu().numpy() & (total > 0)
    if both.any() and abs((covered := summed[both].sum() / total[both].sum()) - 1) > 0.02:
        found.notes.append(
            f"The fitted species add up to {covered:.0%} of the {network.pollutant} mass. "
            "Contributions and shares are of their sum."
        )
    if options.n_sources is None and len(sources) == options.max_sources:
        found.notes.append(
            f"The evidence was still rising at model.max_sources={options.max_sources}, as it "
            "often is on real data. Raise the bound to look for more, or fix model.n_sources."
        )
    if uninformative := _uninformative(samples):
        found.warnings.append(
            f"The uncertainties of {some(uninformative)} are over {WIDEST_UNCERTAINTY} times "
            "the mean value, so the fit learns nothing of them. Check that both have the same unit."
        )
    if chosen["smallest_share"] < LEAST_SHARE:
        found.warnings.append(
            "The prior has shrunk a source to nearly nothing, so its profile means little. "
            "Lower model.n_sources, or set it to null."
        )
    return found


def _uninformative(samples: Samples) -> list[str]:
    cells = samples.measured
    variance = (
        pd.Series(cells.known_variance.cpu().numpy()).groupby(cells.species.cpu().numpy()).median()
    )
    return [samples.species[c] for c in variance.index[variance > WIDEST_UNCERTAINTY**2]]
