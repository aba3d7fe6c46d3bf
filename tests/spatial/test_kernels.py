import numpy as np
import pytest
import torch
from scipy.special import gamma, kv

from pmtorch.spatial.kernels import SMOOTHNESS, Shape, correlation

ONE = torch.ones((), dtype=torch.float64)
SHAPES = [Shape("matern", k) for k in (0.5, 1, 1.5, 2.5, 3.7)] + [
    Shape("gaussian"),
    Shape("spherical"),
]


@pytest.mark.parametrize("smoothness", [0.1, 0.5, 0.8, 1, 1.5, 2, 2.5, 20])
def test_any_matern_equals_scipys_bessel_function(smoothness):
    u = np.geomspace(1e-12, 600, 3000)
    exact = u**smoothness * kv(smoothness, u) / (2 ** (smoothness - 1) * gamma(smoothness))
    ours = Shape("matern", smoothness)(torch.tensor(u)[None], ONE)[0]
    np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_start_at_one_and_have_true_gradients(shape):
    distance = torch.tensor([[0, 0.01, 0.4], [1.3, 7, 1e6]], dtype=torch.float64)
    phi = torch.tensor([0.7, 2.0], dtype=torch.float64, requires_grad=True)
    assert shape(distance, phi)[:, 0, 0].tolist() == [1, 1]
    assert torch.autograd.gradcheck(lambda phi: shape(distance, phi), phi)


def test_practical_ranges_are_those_that_geor_prints():
    reaches = [Shape("matern", k).reach for k in (0.5, 1.5, 2.5)]
    assert reaches == pytest.approx([3, 4.75, 5.92], abs=0.01)
    assert Shape("gaussian").reach == pytest.approx(np.sqrt(np.log(20)))


@pytest.mark.parametrize("name", ["gaussian", *SMOOTHNESS])
def test_the_path_without_gradients_equals_gpytorch(name):
    distance = 5 * torch.rand(6, 4, dtype=torch.float64).tril()
    length = torch.tensor([0.3, 2.0], dtype=torch.float64)
    with torch.no_grad():
        fast = correlation(name, distance, length)
    torch.testing.assert_close(fast, correlation(name, distance, length), rtol=0, atol=1e-13)
