import numpy as np
import pytest
import torch

from pmtorch.inference import gibbs
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.models.clusters import sampler
from pmtorch.models.clusters.allocation import Allocator
from tests.models.clusters.witness import CASES, THESIS, Dense, five_stations, model_of, pattern

CHAINS = 256


def sampled(model, chains=CHAINS, draws=80):
    torch.manual_seed(0)
    options = gibbs.Options(name="gibbs", chains=chains, warmup=20, draws=draws, max_thin=1)
    return gibbs.run(model, options, Monitor()).draws


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model = model_of(five_stations(), CASES[request.param])
    return model, sampled(model)


def errors_from(expected, by_chain):
    """In standard errors, which independent chains give without any model of their memory."""
    return np.abs(by_chain.mean(0) - expected) / (by_chain.std(0, ddof=1) / np.sqrt(len(by_chain)))


def test_partitions_are_as_frequent_as_enumeration_says(case):
    model, draws = case
    dense = Dense(model.network, model.options)
    exact, means = dense.enumerated()
    codes = pattern(draws["allocation"].numpy())
    shares = np.stack([np.bincount(chain, minlength=len(exact)) / len(chain) for chain in codes])
    common = exact > 0.002
    print(f"total variation {np.abs(shares.mean(0) - exact).sum() / 2:.4f}")
    assert dense.partition_prior().sum() == pytest.approx(1)
    assert common.sum() >= 5
    assert np.abs(shares.mean(0) - exact).sum() / 2 < 0.03
    assert errors_from(exact[common], shares[:, common]).max() < 4
    for name, mean in means.items():
        assert errors_from(mean, draws[name].numpy().mean(1)) < 4


def test_draws_follow_the_pyro_density(case):
    """Stein's identities: under p, E[∇log p] = 0 and E[(x − x̄) ∇log p] = −1 in each coordinate."""
    model, draws = case
    model.initial_values = dict
    target = Target(model)
    free = [site.transform.inv(draws[name][:, ::4]) for name, site in target.sites.items()]
    points = torch.cat([x.reshape(*x.shape[:2], -1) for x in free], -1)
    slopes = target.with_gradient(points.flatten(0, 1))[1].view_as(points)
    assert errors_from(0, slopes.mean(1).numpy()).max() < 4.5
    assert errors_from(-1, ((points - points.mean((0, 1))) * slopes).mean(1).numpy()).max() < 4.5


def test_chains_start_from_one_group_up_to_many():
    groups = model_of(five_stations(), THESIS).sampler().start(4).groups
    used = (groups.sizes > 0).sum(-1)
    assert used[0] == 1
    assert used[-1] >= 3


def test_a_flat_prior_keeps_rho_within_its_support():
    model = model_of(five_stations(), THESIS | {"priors": {"rho": ["beta", 1, 1]}})
    assert 0.9 < sampled(model, 16, 20)["rho"].max() <= 1


def test_splits_and_merges_alone_keep_the_posterior(monkeypatch):
    """Among the other moves, a fault in this one would be mostly mended before it showed."""
    for move in ("in_turn", "at_once", "relabel"):
        monkeypatch.setattr(Allocator, move, lambda _, groups, *__: groups)
    monkeypatch.setattr(sampler, "SPLITS_AND_MERGES", 12)
    model = model_of(five_stations(), CASES["wide"])
    exact, _ = Dense(model.network, model.options).enumerated()
    codes = pattern(sampled(model)["allocation"].numpy())
    shares = np.stack([np.bincount(chain, minlength=len(exact)) / len(chain) for chain in codes])
    assert errors_from(exact[exact > 0.002], shares[:, exact > 0.002]).max() < 4
