import numpy as np
import pytest
import torch
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from pmtorch.solvers.dense import DenseSolver, Gls
from pmtorch.solvers.problem import Observations, Targets
from tests.small import lasting_only


@pytest.fixture
def problem():
    root = torch.randn(9, 9, dtype=torch.float64)
    return root @ root.T + torch.eye(9), torch.randn(9, 3).double(), torch.randn(9).double()


def test_the_likelihoods_equal_scipys(problem):
    covariance, design, response = (part.numpy() for part in problem)
    gls, scale = Gls.of(*problem), torch.tensor(1.7, dtype=torch.float64)
    solved = np.linalg.solve(covariance, design)
    beta = np.linalg.solve(design.T @ solved, solved.T @ response)
    full = multivariate_normal(design @ beta, 1.7 * covariance).logpdf(response)
    assert float(gls.log_likelihood(scale, False)) == pytest.approx(full)

    contrasts = null_space(design.T).T
    blind = multivariate_normal(cov=1.7 * contrasts @ covariance @ contrasts.T)
    restricted = blind.logpdf(contrasts @ response) - np.linalg.slogdet(design.T @ design)[1] / 2
    assert float(gls.log_likelihood(scale, True)) == pytest.approx(restricted)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_gradient_equals_differences(problem, restricted):
    covariance, design, response = problem

    def height(values):
        stack = covariance + values[:, None, None] * covariance.abs().sqrt()
        gls = Gls.of(stack, design, response)
        return gls.log_likelihood(gls.best_scale(restricted), restricted)

    assert torch.autograd.gradcheck(height, torch.tensor([0.0, 0.1]).double().requires_grad_())


def solver_of(design, response, weight):
    arrays = (x.numpy()[None] for x in (design, response, weight))
    return DenseSolver(Observations(*arrays, np.zeros(1, int), 1, None, torch.device("cpu")))


def test_leaving_one_out_equals_predicting_from_the_rest(problem):
    covariance, design, response = problem
    weight = 0.5 + torch.rand(9).double()
    given = lasting_only(torch.ones(1).double(), covariance, slice(None))
    means, variances = solver_of(design, response, weight).leave_one_out(given)
    for one in range(9):
        kriger = solver_of(design, response, weight * (torch.arange(9) != one)).posterior(given)
        at_it = lasting_only(given.noise, covariance, [one])
        mean, variance = kriger.moments(Targets(None, design[None, [one]], None, None, at_it))
        torch.testing.assert_close(mean[0, 0], means[0, one])
        torch.testing.assert_close(variance[0, 0] + 1 / weight[one], variances[0, one])


def test_the_only_reading_of_a_term_cannot_be_left_out(problem):
    covariance, design, response = problem
    design[:, 2], ones = torch.arange(9) == 4, torch.ones_like(response)
    means, _ = solver_of(design, response, ones).leave_one_out(lasting_only(ones, covariance, []))
    assert means[0].isnan().nonzero().flatten().tolist() == [4]
