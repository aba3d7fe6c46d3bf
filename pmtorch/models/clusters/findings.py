"""What draws of the partition come to: the groups, how sure they are, and whether chains agree."""

from itertools import combinations

import numpy as np
import pandas as pd

from pmtorch.core.errors import some
from pmtorch.core.network import Network
from pmtorch.models.base import Findings
from pmtorch.models.clusters import partitions
from pmtorch.models.clusters.partitions import Loss

MOST_SIMILARITY_GAP = 0.03
# The share of draws that may use every group before the cut-off is taken to bind.
MOST_OFTEN_FULL = 0.05
LEAST_CERTAINTY = 0.5
FEWEST_MONTHS = 9


def of(network: Network, allocation: np.ndarray, loss: Loss, max_groups: int) -> Findings:
    """From labels [chain, draw, station]. Nothing here depends on which label a group has."""
    names, labels = network.stations.index, allocation.reshape(-1, allocation.shape[-1])
    estimate, expected_loss = partitions.best_partition(labels, loss)
    certainty = partitions.certainty(labels, estimate)
    counts = partitions.group_counts(labels)
    numbers, draws = np.unique(counts, return_counts=True)
    pairs = pd.MultiIndex.from_product([names, names], names=["station", "other"])
    tables = {
        "clusters": pd.DataFrame(
            {"station": names, "cluster": estimate + 1, "certainty": certainty}
        ),
        "similarity": pairs.to_frame(index=False).assign(
            probability=partitions.similarity(labels).ravel()
        ),
        "group_counts": pd.DataFrame({"n_groups": numbers, "probability": draws / len(labels)}),
    }
    found = Findings(
        tables, {"n_clusters": int(estimate.max()) + 1, "expected_loss": expected_loss}
    )
    found.notes = _notes(network, estimate, certainty)
    if max_groups < len(names) and (full := np.mean(counts == max_groups)) > MOST_OFTEN_FULL:
        found.warnings.append(
            f"{full:.0%} of the draws use all {max_groups} groups allowed. Unless you mean to "
            "limit them, raise model.max_groups."
        )
    if (months := network.readings.dropna(how="all").index.month.nunique()) < FEWEST_MONTHS:
        found.warnings.append(
            f"The readings cover {months} of the 12 months, too few to show a station's seasonal "
            "shape. Widen data.start and data.end."
        )
    if len(allocation) > 1:
        gap = found.metrics["similarity_gap"] = similarity_gap(allocation)
        finding = f"chains differ by {gap:.3f} on average; under {MOST_SIMILARITY_GAP} is sound"
        remedy = (
            "Sample longer: raise inference.draws, or with inference=gibbs, inference.max_thin."
        )
        found.checks = [("Similarity", gap < MOST_SIMILARITY_GAP, finding, remedy)]
    return found


def similarity_gap(allocation: np.ndarray) -> float:
    """The mean difference over pairs of stations, between the two chains that differ most."""
    pairs = np.triu_indices(allocation.shape[-1], 1)
    chains = [partitions.similarity(labels)[pairs] for labels in allocation]
    return max(float(np.abs(one - other).mean()) for one, other in combinations(chains, 2))


def _notes(network: Network, estimate: np.ndarray, certainty: np.ndarray) -> list[str]:
    names, sizes = network.stations.index, np.bincount(estimate)
    notes = [
        f"The stations fall into {len(sizes)} groups, of {', '.join(map(str, sizes[:-1]))} and "
        f"{sizes[-1]}; clusters.csv lists them."
        if len(sizes) > 1
        else "The stations form one group."
    ]
    if len(unsure := names[certainty < LEAST_CERTAINTY]):
        notes.append(f"The group is in doubt, with a certainty under a half, for {some(unsure)}.")
    if len(blank := names[network.readings.isna().all().to_numpy()]):
        notes.append(f"Grouped by the prior alone, for lack of readings: {some(blank)}.")
    return notes
