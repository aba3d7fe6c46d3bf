"""The pieces of the fit, each against dense algebra, autograd or SciPy."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from scipy import stats
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.autograd.functional import jacobian
from torch.utils._pytree import tree_map

from pmtorch.inference.target import Target
from pmtorch.models.sources.alignment import reported
from pmtorch.models.sources.amplitudes import capped_moments, draw_beta, krige
from pmtorch.models.sources.approximation import Approximation
from pmtorch.models.sources.curvature import Curvature
from pmtorch.models.sources.equations import Latent, LatentPrior, residual_covariance
from pmtorch.models.sources.frame import Frame
from pmtorch.models.sources.noise import LEAST_DOF, Noise
from pmtorch.models.sources.scoring import Scoring, Spreads
from pmtorch.models.sources.starts import factorise, start
from pmtorch.solvers.mixture import Mixture

VARIANTS = [{}, {"delays": "by_source"}, {"positive": False, "delays": "by_source"}]


def somewhere(model, sources=2):
    """Equations, with latent values and hyperparameters that are near a fit but not special."""
    equations = model.equations(sources)
    x, hyper = start(equations, by_sample=True)
    x = Latent(*(part + 0.2 * torch.randn_like(part) for part in x))
    return equations, x, {name: v * (1 + 0.3 * torch.rand_like(v)) for name, v in hyper.items()}


@pytest.mark.parametrize("options", VARIANTS)
def test_the_factored_precision_is_the_dense_one(build, awkward, options):
    equations, x, hyper = somewhere(build(awkward, frequencies=3, **options))
    prior = LatentPrior(equations, hyper)
    weights = 20 * torch.rand(equations.samples.shape).double() * equations.samples.present
    curvature = Curvature(equations, x, prior, weights, torch.zeros_like(x.local))

    slopes = jacobian(
        lambda v: equations.level(equations.split(v)).flatten(), x.flat(), vectorize=True
    )
    own = [
        sd.expand(part.shape).flatten() ** -2
        for sd, part in ((prior.day_sd, x.day), (prior.local_sd, x.local))
    ]
    precision = slopes.T @ (weights.flatten()[:, None] * slopes)
    precision += torch.block_diag(curvature._dense_prior(prior), torch.cat(own).diag())

    root = curvature.colour(torch.eye(len(precision)).double())
    torch.testing.assert_close(root.T @ root, precision.inverse())
    torch.testing.assert_close(curvature.log_determinant, precision.logdet())
    torch.testing.assert_close(curvature.solve(x.flat()), torch.linalg.solve(precision, x.flat()))


@pytest.mark.parametrize("delays", ["shared", "by_source"])
def test_the_series_covariance_is_the_dense_one(build, awkward, delays):
    equations, x, hyper = somewhere(build(awkward, frequencies=3, local=False, delays=delays))
    prior, weights = LatentPrior(equations, hyper), equations.samples.present.double()
    curvature = Curvature(equations, x, prior, weights, torch.zeros_like(x.local))

    def slopes(function):
        return jacobian(lambda w: function(x._replace(waves=w)), x.waves).flatten(-2)

    level, series = slopes(equations.level).flatten(0, 2), slopes(equations.course)
    precision = (
        level.T @ (weights.view(-1, 1) * level) + prior.wave_variance.flatten().diag().inverse()
    )
    expected = series @ precision.inverse() @ series.mT
    torch.testing.assert_close(curvature.series_covariance(), expected)


def test_a_delay_shifts_the_series(build, simulate):
    equations, x, _ = somewhere(build(simulate(stations=2)[0], frequencies=5))
    on_time, late = equations.smooth(x.waves, torch.tensor([[0.0, 3.0]]).double())
    torch.testing.assert_close(late[3:], on_time[:-3])


def test_the_delays_are_those_of_one_more_station_that_sum_to_zero(build, awkward):
    equations, _, hyper = somewhere(build(awkward, priors={"delay_sd": 2}))
    centring = torch.eye(4).double() - torch.ones(4, 4).double() / 4
    expected = (centring @ (2**2 * torch.eye(4).double()) @ centring.T)[:3, :3]
    torch.testing.assert_close(LatentPrior(equations, hyper).delay_covariance, expected)


def test_the_waves_have_the_squared_exponential_kernel(build, simulate):
    equations, _, hyper = somewhere(build(simulate(stations=1, days=150)[0]), sources=1)
    hyper |= {"rho": torch.tensor([0.2]).double(), "series_sd": torch.tensor([1.5]).double()}
    variance = LatentPrior(equations, hyper).wave_variance[0]
    expected = 1.5**2 * (-((0.2 * equations.days) ** 2) / 2).exp()
    torch.testing.assert_close(equations.basis @ (variance * equations.basis[0]), expected)


@pytest.mark.parametrize("robust", [False, True])
def test_the_likelihood_is_scipys(build, awkward, robust):
    equations, x, hyper = somewhere(build(awkward, robust=robust))
    samples, level = equations.samples, equations.level(x)
    table = awkward.species.sel(date=samples.dates).transpose("station", ...) / samples.size.numpy()
    value, known, limit = (table[name].to_numpy() for name in table)
    variance = hyper["noise_variance"] + (hyper["noise_fraction"] * level) ** 2
    scale = np.sqrt(variance.numpy() + known**2)
    family = stats.t(float(hyper["noise_dof"]) + LEAST_DOF) if robust else stats.norm()
    measured = (family.logpdf((value - level.numpy()) / scale) - np.log(scale))[value >= limit]
    censored = family.logcdf((limit - level.numpy()) / scale)[value < limit]

    assert len(censored) > 10
    # A t's distribution function is approximated.
    slack = 0.01 * abs(censored.sum()) if robust else 1e-8
    expected = measured.sum() + censored.sum()
    assert -Noise(samples, hyper).energy(level) == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize("options", [{}, {"positive": False, "local": False, "delays": "none"}])
def test_the_frame_knows_its_jacobian(build, awkward, options):
    equations = build(awkward, frequencies=2, **options).equations(2)
    fit = Approximation(equations, *start(equations, by_sample=True))
    fit.step()
    frame = Frame(fit)

    def values(white):
        x, hyper, _ = frame.values(white[None])
        return torch.cat([x.flat()[frame.used], *(v.flatten() for v in hyper.values())])

    points = torch.randn(2, frame.size).double()
    first, second = (jacobian(values, p, vectorize=True).slogdet()[1] for p in points)
    torch.testing.assert_close(frame.values(points)[2].diff()[0], second - first)


def test_the_pyro_model_has_the_density_that_the_default_engine_climbs(build, awkward):
    model = build(awkward, n_sources=2, frequencies=2, search={"starts": 1, "max_steps": 10})
    equations, points = model.frame.equations, torch.randn(2, model.frame.size).double()

    def log_density(white):
        x, hyper, log_jacobian = model.frame.values(white[None])
        x, hyper = Latent(*(part[0] for part in x)), {name: v[0] for name, v in hyper.items()}
        energy = Noise(model.samples, hyper).energy(equations.level(x))
        priors = sum(law.log_prob(hyper[name]).sum() for name, law in equations.hyperpriors.items())
        return priors - energy - LatentPrior(equations, hyper).energy(x) + log_jacobian[0]

    expected = torch.stack([log_density(point) for point in points])
    torch.testing.assert_close(Target(model).log_density(points), expected)


@pytest.mark.parametrize("positive", [True, False])
def test_reported_values_do_not_depend_on_scale_or_order(build, awkward, positive):
    equations, x, hyper = somewhere(build(awkward, positive=positive, delays="by_source"))
    moved, its_hyper = x._replace(gamma=x.gamma - 1), dict(hyper)
    if positive:
        moved = moved._replace(waves=x.waves + torch.eye(x.waves.shape[1])[0])
    else:
        moved = moved._replace(**{n: getattr(x, n) * np.e for n in ("waves", "day", "local")})
        its_hyper["local_sd"] = hyper["local_sd"] * np.e
    swapped = Latent(*(part.flip(0) for part in moved[:4]), *(part.flip(-1) for part in moved[4:]))
    its_hyper = {n: v if n.startswith("noise") else v.flip(0) for n, v in its_hyper.items()}

    both = Latent(*map(torch.stack, zip(x, swapped, strict=True)))
    hypers = {name: torch.stack([hyper[name], its_hyper[name]]) for name in hyper}
    values = reported(equations, both, hypers, x.logits.softmax(-1))
    for name in ("profile", "amplitude", "contribution", "share", "delay", "rho"):
        torch.testing.assert_close(*values[name])


def test_beta_is_drawn_from_its_conditional(build, simulate):
    equations, x, hyper = somewhere(build(simulate()[0]))
    prior, design = LatentPrior(equations, hyper), equations.design
    many = LatentPrior(equations, {n: v.expand(4000, *v.shape) for n, v in hyper.items()})
    draws = draw_beta(many, x.gamma)[:, 0]

    gain = design.T @ prior.gamma_covariance[0].inverse()
    mean = gain @ (x.gamma[0] - prior.log_size[0]) + prior.log_size[0] * torch.eye(2)[0]
    torch.testing.assert_close(draws.mean(0), mean, atol=0.03, rtol=0)
    torch.testing.assert_close(draws.T.cov(), torch.eye(2) - gain @ design, atol=0.02, rtol=0)


def test_amplitudes_are_kriged_as_by_a_joint_gaussian(build, simulate):
    equations, x, hyper = somewhere(build(simulate()[0]))
    design, distance, beta = equations.design, equations.distance, torch.randn(2, 2).double()
    values = hyper | {"amplitude": x.gamma[:, :-1].exp(), "beta": beta}
    found = krige(values, design[:-1], distance[:-1, :-1], design[-1:], distance[:-1, -1:])

    row = residual_covariance(hyper, distance).inverse()[:, -1]
    pull = (row * (x.gamma - beta @ design.T))[:, :-1].sum(-1)
    torch.testing.assert_close(found[0][:, 0], beta @ design[-1] - pull / row[:, -1])
    torch.testing.assert_close(found[1][:, 0], 1 / row[:, -1])


def test_one_wild_draw_does_not_decide_an_amplitudes_mean():
    mean, sd = 0.1 * torch.randn(200, 1).double(), torch.full((200, 1), 0.4).double()
    sd[0] = 3
    logs = Mixture(torch.full_like(sd, 1 / 200), mean, sd)
    draws = (mean + sd * torch.randn(200, 10_000)).exp()
    draws = draws.clamp(max=draws.quantile(0.999))
    found = torch.cat(capped_moments(logs))
    torch.testing.assert_close(found, torch.stack([draws.mean(), draws.std()]), rtol=0.05, atol=0)
    assert logs.exp_moments()[1] > 100 * found[1]


def test_a_factorisation_fills_the_cells_that_have_no_weight():
    truth = torch.rand(40, 2).double() @ torch.rand(2, 8).double()
    weights = (torch.rand_like(truth) > 0.15).double()
    rows, columns = factorise(truth.where(weights > 0, 99), weights, 2, sweeps=300)
    torch.testing.assert_close(rows @ columns.T, truth, atol=1e-3, rtol=0)


@pytest.mark.parametrize("delays", ["shared", "by_source"])
def test_a_step_stays_on_the_device_of_its_inputs(build, awkward, delays):
    equations, *values = somewhere(build(awkward, frequencies=2, delays=delays))
    mode = FakeTensorMode(allow_non_fake_inputs=True)

    def moved(owner, *names):
        return replace(owner, **{name: away(getattr(owner, name)) for name in names})

    def away(tensors):
        return tree_map(lambda tensor: mode.from_tensor(tensor.to("meta")), tensors)

    samples = moved(equations.samples, "size", "measured", "censored")
    equations = replace(moved(equations, "design", "distance"), samples=samples)
    x, hyper = away(values)
    with mode, pyro.validation_enabled(False):
        level = equations.level(x)
        weights = Noise(samples, hyper).weights(level, level)
        curvature = Curvature(equations, x, LatentPrior(equations, hyper), weights, x.local)
        _, day, local = curvature.spreads(x.flat()[None])
        spreads = Spreads(curvature.dense_covariance(), day, local, level, weights)
        results = curvature.solve(x.flat()), Scoring(equations, hyper).step(x, level, spreads)
    assert [result.device.type for result in results] == ["meta", "meta"]
