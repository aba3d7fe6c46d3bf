"""Tables 3.1 and 3.2 of Dalla Bona (2023), as the experiment prints them. The readings
behind Tables 3.3 and 3.4 are not public."""

import pytest

import pmtorch
from experiments.published import DALLA_BONA, beside, named_draws
from tests import small
from tests.doubts import Doubt, allowing


@pytest.mark.parametrize("experiment", ["dallabona2023", "dallabona2023_diff"])
@allowing(Doubt.READING_DISCOUNTED)
def test_every_estimate_is_within_two_published_sds(real_data, experiment):
    result = pmtorch.fit(experiment=experiment, inference=small.QUICK | {"draws": 400})
    off = beside(named_draws(result), DALLA_BONA[experiment])["off by, sd"]
    assert off.abs().max() < 2, off
