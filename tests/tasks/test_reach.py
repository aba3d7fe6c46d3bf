import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from pmtorch.core.coordinates import EARTH_KM, distances_km
from pmtorch.tasks.reach import shortest_links


@pytest.mark.parametrize("count", [1, 2, 40])
@pytest.mark.parametrize("shared", [0, 1, 5])
def test_the_shortest_tree_is_scipys(count, shared):
    km = 100 * np.random.default_rng(0).random((count, 2))
    km = np.vstack([km, km[:shared]])
    expected = minimum_spanning_tree(cdist(km, km)).data
    np.testing.assert_allclose(np.sort(shortest_links(km)), np.sort(expected))


@pytest.mark.parametrize("layout", ["line", "lattice", "globe"])
def test_the_shortest_tree_of_awkward_layouts(layout):
    steps = np.arange(100.0)
    xyz = np.column_stack([steps**1.5, 2 * steps**1.5] if layout == "line" else divmod(steps, 10))
    if layout == "globe":
        ways = np.random.default_rng(0).normal(size=(100, 3))
        xyz = EARTH_KM * (ways / np.linalg.norm(ways, axis=1, keepdims=True) - [0, 0, 1])
    expected = minimum_spanning_tree(distances_km(xyz, xyz)).data
    np.testing.assert_allclose(np.sort(shortest_links(xyz)), np.sort(expected))
