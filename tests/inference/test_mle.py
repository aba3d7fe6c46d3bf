import numpy as np
import pytest
import torch

from pmtorch.core.errors import InputError
from pmtorch.inference import mle
from pmtorch.inference.monitor import Monitor


class Curve:
    bounds = np.array([[-4.0, 4.0]])
    starts = np.array([[-1.0], [0.5], [3.5]])

    def __init__(self, height, n_parameters=1):
        self.height, self.n_parameters = height, n_parameters

    def __call__(self, point):
        return self.height(point[0])

    def estimates(self, point):
        return {"at": point[0]}

    def errors(self, point):
        return {"at": torch.zeros(3)}


def run(*curves):
    class Offer:
        def likelihoods(self, restricted):
            return curves

    return mle.run(Offer(), mle.Options(name="mle", method="ml"), Monitor())


def test_a_poor_first_guess_does_not_hide_the_higher_peak():
    found = run(Curve(lambda x: torch.maximum(-1 - (x + 1) ** 2, -((x - 2) ** 2))))
    assert float(found.draws["at"]) == pytest.approx(2, abs=1e-5)
    assert found.checks[0].passed


def test_a_maximum_on_a_bound_is_healthy():
    found = run(Curve(lambda x: x))
    assert float(found.draws["at"]) == 4
    assert found.checks[0].passed


def test_a_search_that_stops_short_fails_its_check():
    assert not run(Curve(lambda x: x.detach() + 0 * x)).checks[0].passed


def test_aic_charges_for_parameters():
    found = run(Curve(lambda x: 1.5 - x**2, 3), Curve(lambda x: -((x - 1) ** 2), 1))
    assert float(found.draws["at"]) == pytest.approx(1, abs=1e-5)
    assert found.tables["candidates"]["aic"].tolist() == pytest.approx([3, 2])


def test_a_likelihood_that_is_nowhere_finite_is_bad_input():
    with pytest.raises(InputError, match="not finite"):
        run(Curve(lambda x: x * torch.nan))
