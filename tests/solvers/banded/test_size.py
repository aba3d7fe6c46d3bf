"""Whether a card holds all the days of a density at once."""

import pytest
import torch

from pmtorch.core import batches
from pmtorch.solvers.banded.solver import fills_accelerator

CARD = torch.device("cuda", 0)


def test_the_memory_grows_with_the_days_the_order_and_the_square_of_the_stations(monkeypatch):
    def most_stations(gib, days=365, order=1):
        monkeypatch.setattr(batches, "_usable_bytes", lambda _: gib * 2**30)
        return max(n for n in range(1, 5000) if fills_accelerator(days, order, n, 1, CARD))

    usual = most_stations(16)
    assert most_stations(64) == pytest.approx(2 * usual, abs=2)
    assert most_stations(64, days=4 * 365) == usual
    assert most_stations(64, order=4) == pytest.approx(usual, abs=2)
    assert not fills_accelerator(10, 1, 5, 1, torch.device("cpu"))
