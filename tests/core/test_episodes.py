"""Six stations in a row usually read 10, so that each rise can be worked out by hand."""

import numpy as np
import pytest

from pmtorch.core.episodes import find_episodes
from tests.core.networks import in_a_row

KM = [0, 1, 3, 7, 15, 31]


def episodes_of(day):
    return find_episodes(in_a_row([day, *[[10] * 6] * 4], KM))


def stations(marks):
    return "".join(np.array(list("ABCDEF"))[marks[0]])


@pytest.mark.parametrize(
    ("day", "shared", "lone"),
    [
        ([24, 24, 10, 10, 10, 10], "", ""),
        ([26, 10, 10, 10, 10, 10], "", "A"),
        # A tenfold rise is shared from 10 ** 0.45 = 2.82 times the usual level.
        ([100, 29, 10, 10, 10, 10], "AB", ""),
        ([100, 28, 10, 10, 10, 10], "B", "A"),
        ([100, 10, 90, 10, 10, 10], "", "AC"),
        ([100, 10, 90, 80, 10, 10], "ACD", ""),
        ([100, np.nan, 90, 10, 10, 10], "AC", ""),
        ([999, 999, 10, 10, 10, 10], "", "AB"),
    ],
)
def test_a_rise_is_shared_by_the_nearest_witness_or_by_any_two(day, shared, lone):
    found = episodes_of(day)
    assert stations(found.shared) == shared
    assert stations(found.lone) == lone


def test_an_episode_is_steep_by_its_contrast_with_the_median_witness():
    found = episodes_of([120, 80, 20, 20, 20, 20])
    np.testing.assert_allclose(found.contrast[0], [6, 4, 0, 0, 0, 0])
    assert stations(found.local) == "AB"
    assert stations(found.steep) == "A"


def test_a_rise_everywhere_is_not_local():
    found = episodes_of([60, 55, 50, 52, 58, 61])
    assert stations(found.shared) == "ABCDEF"
    assert not found.local.any()
    assert not found.beside.any()
