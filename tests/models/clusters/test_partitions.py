import numpy as np
import pytest

from pmtorch.models.clusters import partitions
from pmtorch.models.clusters.findings import similarity_gap
from tests.models.clusters.witness import partitions_of, pattern

ALL = partitions_of(8)


def together(labels):
    return labels[..., None] == labels[..., None, :]


def expected_losses(labels, loss):
    """Of every partition of eight, from the definitions."""
    ours, theirs = together(ALL)[:, None], together(labels)
    if loss == "binder":
        return (ours != theirs).sum((2, 3)).mean(1) / 2
    ratio = ours.sum(3) * theirs.sum(2) / (ours & theirs).sum(3) ** 2
    return np.log2(ratio).mean((1, 2))


def blurred(seed):
    """Draws around two rival partitions."""
    rng = np.random.default_rng(seed)
    rivals = rng.integers(rng.integers(2, 5), size=(2, 8))[rng.integers(2, size=15)]
    moved = rng.uniform(size=rivals.shape) < rng.uniform(0.1, 0.6)
    return np.where(moved, rng.integers(5, size=rivals.shape), rivals)


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_the_search_matches_brute_force_on_eight_stations(loss):
    assert len(ALL) == 4140
    unvisited = 0
    for seed in range(30):
        labels = blurred(seed)
        losses = expected_losses(labels, loss)
        estimate, least = partitions.best_partition(labels, loss)
        assert least == pytest.approx(losses.min())
        assert losses[pattern(ALL) == pattern(estimate)].item() == pytest.approx(least)
        unvisited += losses[np.isin(pattern(ALL), pattern(labels))].min() > least + 1e-9
    assert unvisited >= 5


def test_no_summary_depends_on_the_labels():
    labels, rng = blurred(0), np.random.default_rng(0)
    switched = np.stack([rng.permutation(20)[draw] for draw in labels])
    estimate = partitions.best_partition(labels, "binder")[0]
    assert np.array_equal(partitions.best_partition(switched, "binder")[0], estimate)
    assert np.allclose(partitions.similarity(switched), together(labels).mean(0))
    assert list(partitions.group_counts(switched)) == [len(set(draw)) for draw in labels]
    assert np.allclose(*(partitions.certainty(x, estimate) for x in (labels, switched)))
    assert similarity_gap(np.stack([labels, switched])) == 0


def test_groups_are_numbered_by_size_and_then_by_first_station():
    assert list(partitions.numbered(np.array([7, 3, 3, 9, 1, 1, 1]))) == [2, 1, 1, 3, 0, 0, 0]


def test_certainty_is_the_share_of_companions_from_the_same_group():
    labels = np.array([[0, 0, 1, 2], [0, 0, 0, 1]])
    certainty = partitions.certainty(labels, np.array([0, 0, 1, 2]))
    assert list(certainty) == [0.75, 0.75, 0.5, 1]


def test_the_gap_is_that_of_the_two_chains_furthest_apart():
    chains = np.array([[[0, 0, 0]], [[0, 0, 1]], [[0, 1, 1]]])
    assert similarity_gap(chains) == pytest.approx(2 / 3)
