import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from pmtorch.tasks.reach import shortest_links


@pytest.mark.parametrize("count", [1, 2, 40])
@pytest.mark.parametrize("shared", [0, 1, 5])
def test_the_shortest_tree_is_scipys(count, shared):
    km = 100 * np.random.default_rng(0).random((count, 2))
    km = np.vstack([km, km[:shared]])
    expected = minimum_spanning_tree(cdist(km, km)).data
    np.testing.assert_allclose(np.sort(shortest_links(km)), np.sort(expected))
