"""Counts of residents are written as precisely as their source allows."""

from dataclasses import replace

import numpy as np
import pytest

from pmtorch.core.layers import WORLD_TOWNS, Layer
from pmtorch.report import amounts
from tests.core.networks import in_a_row


@pytest.mark.parametrize(
    ("source", "count", "heading"),
    [
        (WORLD_TOWNS, "about 120,000 residents", "residents, roughly"),
        ("census.tif", "123,000 residents", "residents"),
    ],
)
def test_only_the_worlds_towns_give_a_rough_count(source, count, heading):
    axis = np.arange(2.0)
    population = Layer(np.ones((2, 2)), axis, axis, "EPSG:4326", source)
    network = replace(in_a_row([[20, 30]]), layers={"population": population})
    assert amounts.zone_residents(123_456, 0, network) == count
    assert amounts.residents_heading(network) == heading
