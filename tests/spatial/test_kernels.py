import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel, RBFKernel
from scipy.special import gamma, kv

from pmtorch.spatial.kernels import IsotropicKernel, Shape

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
    reaches = [Shape("matern", k).phis_in_range for k in (0.5, 1.5, 2.5)]
    assert reaches == pytest.approx([3, 4.75, 5.92], abs=0.01)
    assert Shape("gaussian").phis_in_range == pytest.approx(np.sqrt(np.log(20)))


@pytest.mark.parametrize("lengthscale", [[0.7], [0.3, 2.0]])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, None])
def test_the_kernel_equals_gpytorchs_where_it_has_one(nu, lengthscale):
    ard, x = {"ard_num_dims": 2} if lengthscale[1:] else {}, 3 * torch.rand(9, 2).double()
    theirs = MaternKernel(nu, **ard) if nu else RBFKernel(**ard)
    found = []
    for kernel in (IsotropicKernel("matern" if nu else "gaussian", nu or 0.5, **ard), theirs):
        kernel.double().lengthscale = torch.tensor(lengthscale).double()
        matrix = kernel(x[:5], x[5:]).to_dense()
        slope = torch.autograd.grad(matrix.sum(), kernel.raw_lengthscale)
        found.append([matrix, kernel(x, diag=True), slope])
    torch.testing.assert_close(*found, rtol=0, atol=1e-12)
