"""Users' own sums. The witness is one dense Gaussian, with covariances from GPyTorch itself."""

import copy
from dataclasses import replace

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch import kernels
from torch.testing import assert_close

import pmtorch
from pmtorch import InputError, parts
from pmtorch.core.network import Sites
from pmtorch.inference.target import Target
from pmtorch.models.base import prior_draw
from pmtorch.models.sums.bound import Sum
from tests import small, witnesses
from tests.doubts import Doubt, allowing
from tests.parts.own import Root, WaveKernel

CPU = torch.device("cpu")


def held(kernel):
    kernel.lengthscale = 40
    return kernel.requires_grad_(False)


KERNELS = {
    "rq": kernels.RQKernel(),
    "anisotropic": kernels.MaternKernel(1.5, ard_num_dims=2),
    "sum": kernels.ScaleKernel(kernels.RBFKernel())
    + kernels.ScaleKernel(kernels.MaternKernel(0.5)),
    "product": kernels.RBFKernel(active_dims=[0]) * kernels.PeriodicKernel(active_dims=[1]),
    "linear": kernels.LinearKernel() + kernels.RBFKernel(),
    "piecewise": kernels.PiecewisePolynomialKernel(q=1),
    "own": WaveKernel(),
    "fixed": held(kernels.RBFKernel()),
}


def gpytorch_covariance(kernel, values, prefix, x):
    kernel = copy.deepcopy(kernel).double()
    for path, raw, constraint in kernel.named_parameters_and_constraints():
        label = path.replace("kernels.", "").replace("base_kernel.", "").replace("raw_", "")
        if raw.requires_grad:
            value = values[f"{prefix}_{label.replace('.', '_')}"]
            raw.data = constraint.inverse_transform(value).reshape(raw.shape)
    return values.get(f"{prefix}_variance", 1) * kernel(x).to_dense().detach()


@pytest.mark.parametrize("ar", [None, 1])
@pytest.mark.parametrize("name", KERNELS)
def test_any_kernel_and_weights_against_dense_algebra(name, ar):
    data = small.network(5, 7)
    hours = 1 + 3 * np.random.default_rng(0).random(data.readings.shape)
    data = replace(
        small.with_readings(data, witnesses.with_gaps(data.readings.to_numpy())),
        weather={"hours": pd.DataFrame(hours, data.days, data.stations.index)},
    )
    sum_ = pmtorch.Model(
        parts.Covariates("altitude"),
        parts.Field(KERNELS[name], ar=ar, name="f"),
        parts.StationEffect(),
        parts.Gaussian(weights="hours"),
    )
    model, sites = (
        Sum.of(data, sum_, CPU),
        Sites(pd.concat([data.stations, data.holdout.stations]), data.days),
    )
    values = prior_draw(model) | {"noise_variance": model.tensor(0.1)}
    values |= {"pacf": model.tensor([0.6])} if ar else {}
    x = torch.tensor(data.plane.to_km(sites.coordinates) - data.km.mean(0))
    in_time = witnesses.toeplitz((0.6 if ar else 1.0) ** torch.arange(7).double())
    level = torch.kron(in_time, gpytorch_covariance(KERNELS[name], values, "f", x).contiguous())
    level += values["station_variance"] * torch.eye(7).repeat(7, 7)
    design = torch.tensor(model.parts.design.at(sites)).flatten(0, 1)
    mean, sd = map(torch.tensor, model.parts.beta_prior)
    level += design * sd**2 @ design.T
    noise = 0.1 / torch.tensor(np.pad(hours, ((0, 0), (0, 2)), constant_values=1)).flatten()
    logs = model.tensor(np.log(data.readings.reindex(columns=sites.table.index))).flatten()

    found = model.problem.log_likelihood(values)
    expected = witnesses.log_density(level + noise.diag(), logs - design @ mean)
    assert_close(found, expected, rtol=1e-6, atol=1e-5)
    shift, covariance = witnesses.conditioned(level, noise, logs - design @ mean)
    moments = [x.flatten() for x in model.conditional(values).moments(sites, noise=False)]
    assert_close(moments, [design @ mean + shift, covariance.diag()], rtol=1e-5, atol=1e-5)

    target = Target(model)
    points = target.start + 0.1 * torch.randn(3, target.size).double()
    heights, slopes = target.with_gradient(points)
    assert_close(heights, torch.cat([target.log_density(point[None]) for point in points]))
    step = 1e-5 * torch.randn_like(points)
    rise = (target.log_density(points + step) - target.log_density(points - step)) / 2
    assert_close(rise, (slopes * step).sum(1), rtol=1e-3, atol=1e-8)


def test_registered_priors_and_constraints_hold():
    kernel = kernels.RQKernel(
        lengthscale_prior=gpytorch.priors.NormalPrior(77.0, 0.1),
        alpha_constraint=gpytorch.constraints.Interval(2, 3),
    )
    model = pmtorch.Model(parts.Field(kernel), parts.StationEffect())
    summary = pmtorch.fit(small.network(), model, small.QUICK).summary
    assert summary["mean"]["field_lengthscale"] == pytest.approx(77, abs=0.3)
    assert 2 < summary["q2.5"]["field_alpha"] < summary["q97.5"]["field_alpha"] < 3
    assert kernel.raw_lengthscale.item() == 0  # the user's own is left as it was


@allowing(Doubt.WEAK_VARIOGRAM)
def test_practical_ranges_compare_across_models():
    data = small.network(15, 20)
    kriged = pmtorch.fit(data, {"name": "kriging", "date": "2023-01-05"}).summary["mean"]
    assert kriged["practical_range_km"] == pytest.approx(np.log(20) * kriged["phi"])
    daily = pmtorch.fit(data, "spacetime", small.QUICK).posterior
    np.testing.assert_allclose(daily["practical_range_km"], np.log(20) / 2 * daily["range_km"])
    own = pmtorch.fit(
        data, pmtorch.Model(parts.Field(kernels.MaternKernel(0.5))), small.QUICK
    ).posterior
    np.testing.assert_allclose(
        own["practical_range_km"], np.log(20) * own["field_lengthscale"], rtol=2e-3
    )


def test_a_transform_of_ones_own_has_the_moments_of_its_closed_form():
    model = pmtorch.Model(parts.StationEffect(), transform=Root())
    result = pmtorch.fit(small.network(), model, small.QUICK)
    rows = result.predict(horizon=1)
    centre, sd = rows["q50"] ** 0.5, (rows["q97.5"] ** 0.5 - rows["q50"] ** 0.5) / 1.959964
    np.testing.assert_allclose(rows["mean"], centre**2 + sd**2, rtol=1e-4)
    assert len(pmtorch.compare([result, pmtorch.fit(small.network(), "m1", small.QUICK)])) == 2


class Misshapen(parts.Term):
    names = ("a", "b")

    def columns(self, sites):
        return np.ones((len(sites.days), 2))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([parts.Field(), parts.Field(ar=parts.AR(season=("normal", 0, 1)))], "same season="),
        ([parts.Covariates("altitude", "flat")], "No solver takes this sum.*one day"),
        ([kernels.RBFKernel()], "no part of a model"),
        ([parts.Field("rbf")], "takes a GPyTorch kernel"),
        ([parts.Field(kernels.RBFKernel(ard_num_dims=5))], "2 coordinates"),
        ([parts.Field(ar=-1)], "ar=-1"),
        ([parts.Covariates("altitude")] * 2, "altitude twice"),
        ([parts.StationEffect(name="a"), parts.Field(name="a")], "called a_variance"),
        ([parts.StationEffect(variance=["gamma", 1])], r"station_variance.*\[gamma, shape, rate\]"),
        ([parts.Seasonal(by="altitude")], "0 or 1"),
        ([parts.Gaussian(weights="hours")], "no weights hours"),
        ([Misshapen()], r"Misshapen.columns gives the shape \(20, 2\)"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(given, message):
    with pytest.raises(InputError, match=message):
        pmtorch.fit(small.network(), pmtorch.Model(*given), small.QUICK)
