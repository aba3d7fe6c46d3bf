"""`model=sources`: each species is a mixture of a few sources that vary in space and time."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.spots import station_numbers
from pmtorch.models.base import Axes, BoundModel, Draws, Findings, QuadraturePoints, Traits
from pmtorch.models.sources import simulation
from pmtorch.models.sources.alignment import OF_A_SOURCE, reported
from pmtorch.models.sources.amplitudes import capped_moments, krige
from pmtorch.models.sources.equations import Equations, Latent, LatentPrior, softmax_log_volume
from pmtorch.models.sources.frame import Frame
from pmtorch.models.sources.noise import Noise
from pmtorch.models.sources.options import Options as Options
from pmtorch.models.sources.remarks import remarks
from pmtorch.models.sources.samples import Samples
from pmtorch.models.sources.search import Search, Watcher
from pmtorch.models.sources.tables import tables
from pmtorch.parts.covariates import Covariates, varying
from pmtorch.parts.design import Design
from pmtorch.parts.terms import Intercept
from pmtorch.solvers.mixture import Mixture

AUTO_COVARIATES = ("suburban", "urban", "altitude")
# With fewer stations, the slopes are their prior, on a scale that those few happen to set.
FEWEST_FOR_COVARIATES = 5
PREDICTION_DRAWS = 200


class Sources(BoundModel):
    traits = Traits(flops=1e8, batched=False, start="whitened")

    def __init__(self, network: Network, options: Options, device: torch.device) -> None:
        self.network, self.options, self.device = network, options, device
        offered = AUTO_COVARIATES if len(network.stations) >= FEWEST_FOR_COVARIATES else ()
        auto = options.covariates == "auto"
        self.covariates = Covariates(varying(network, offered) if auto else options.covariates)
        self.columns = Design([self.covariates], network, Intercept())
        self.terms, self.needs = self.columns.names, self.columns.needs
        self.resolved = {"covariates": self.covariates.text}
        self.design = self._design(network.sites)
        km = cdist(network.xyz, network.xyz)
        self.km, self.unit_km = self.tensor(km), float(np.median(km[km > 0])) if km.any() else 1.0
        self.n_sources = options.n_sources
        self.search: Search | None = None

    def generative(self) -> None:
        """The model itself, with β integrated out. `equations.py` has the level and the laws."""
        equations = self.frame.equations
        hyper = {
            name: pyro.sample(name, prior.to_event())
            for name, prior in equations.hyperpriors.items()
        }
        laws, shapes = LatentPrior(equations, hyper).laws, Latent(*equations.shapes)  # type: ignore[arg-type]
        concentration = self.design.new_full(
            torch.Size(shapes.logits), self.options.priors.profile_concentration
        )
        parts = {"logits": pyro.sample("profile", dist.Dirichlet(concentration).to_event()).log()}
        for name, law in laws.items():
            shape = getattr(shapes, name)
            each = law.expand(shape[: len(shape) - law.event_dim]).to_event()
            on = name in self.frame.parts
            parts[name] = pyro.sample(name, each) if on else self.design.new_zeros(shape)
        level = equations.level(Latent(**parts))
        pyro.factor("species", -Noise(self.samples, hyper).energy(level))

    def model(self) -> None:
        """`generative`, in the coordinates of `frame`."""
        origin = self.design.new_zeros(self.frame.size)
        white = pyro.sample("white", dist.Normal(origin, 1.0).to_event(1).mask(False))
        x, hyper, log_jacobian = self.frame.values(white[None])
        pyro.factor("jacobian", log_jacobian[0] + softmax_log_volume(x.logits).sum())
        values = hyper | x._asdict() | {"profile": x.logits.softmax(-1)}
        pyro.poutine.condition(self.generative, {name: v[0] for name, v in values.items()})()

    def priors(self) -> dict[str, Any]:
        """These are the hyperparameters' priors, with `phi` in the network's typical distance."""
        return dict(self.frame.equations.hyperpriors)

    def prior_values(self) -> Draws:
        raise InputError("model=sources simulates its own design. Leave out prior=true.")

    def initial_values(self) -> Draws:
        return {"white": self.design.new_zeros(self.frame.size)}

    @cached_property
    def samples(self) -> Samples:
        return Samples.of(self.network, self.options, self.device)

    def equations(self, sources: int) -> Equations:
        return Equations(self.samples, self.options, self.design, self.km / self.unit_km, sources)

    def approximate(self, watch: Watcher) -> Frame:
        """Search over starts and numbers of sources, once."""
        if self.search is None:
            self.search = Search(self.equations, self._numbers(), watch)
            with torch.enable_grad():
                fit = self.search.run()
            self._frame, self.n_sources = Frame(fit), fit.equations.sources
        return self._frame

    @property
    def frame(self) -> Frame:
        return self.approximate(lambda values, step: None)

    def _numbers(self) -> range:
        fixed, species = self.options.n_sources, len(self.samples.species)
        if fixed and fixed > species:
            raise InputError(
                f"{species} species cannot tell {fixed} sources apart. "
                f"Set model.n_sources to {species} or fewer."
            )
        return range(fixed or 1, (fixed or min(self.options.max_sources, species)) + 1)

    def _design(self, sites: Sites) -> Tensor:
        columns = self.columns.at(sites)
        if self.covariates.weather or (columns != columns[:1]).any():
            raise InputError(
                f"model.covariates={self.covariates.text} changes by day, or lacks a value, and a "
                "source has one amplitude at a station. Name only lasting covariates of stations."
            )
        return self.tensor(columns[0])

    def axes(self) -> Axes:
        source = {"source": range(1, (self.n_sources or 0) + 1)}
        station, species = (
            {"station": list(self.network.stations.index)},
            {"species": self.samples.species},
        )
        return {
            **dict.fromkeys(("share", *OF_A_SOURCE), source),
            **dict.fromkeys(("noise_variance", "noise_fraction"), species),
            "beta": {**source, "term": self.terms},
            "amplitude": {**source, **station},
            "profile": {**source, **species},
            "delay": {**source, **station} if self.options.delays == "by_source" else station,
        }

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        """Contributions are too many to keep draw by draw: their tables are made here."""
        frame, white = self.frame, draws["white"]
        equations = frame.equations

        def report(rows: Tensor, reference: Tensor) -> Draws:
            return reported(equations, *frame.values(rows)[:2], reference)

        profiles = frame.centre.logits.softmax(-1)
        shares = report(torch.zeros_like(white[0, :1]), profiles)["share"][0]
        reference = profiles[shares.argsort(descending=True)]
        rows = batch_size(int(np.prod(self.samples.shape)), self.device, Room.CACHE)
        parts = [report(part, reference) for part in white.flatten(0, 1).split(rows)]
        values = {name: torch.cat([part.pop(name) for part in parts]) for name in list(parts[0])}
        values["phi"] = values["phi"] / self.unit_km
        stations = list(self.network.stations.index)
        self._tables = tables(self.samples, stations, values, values.pop("contribution"))
        del values["series"]
        return {name: x.unflatten(0, white.shape[:2]) for name, x in values.items()}

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        assert self.search is not None
        evidence = self.search.table()
        findings = remarks(
            self.network, self.samples, self.options, self._tables["sources"], evidence
        )
        findings.tables = self._tables | {"evidence": evidence}
        return findings

    def predict(self, draws: Draws, sites: Sites) -> pd.DataFrame:
        """Each source's amplitude, in µg/m³."""
        if len(self.network.stations) == 1:
            raise InputError(
                "One station says nothing of other places. Its own sources are in "
                "contributions.csv; to predict elsewhere, fit several stations."
            )
        flat = {name: x.flatten(0, 1) for name, x in draws.items()}
        values = {name: x[:: max(1, len(x) // PREDICTION_DRAWS)] for name, x in flat.items()}
        size = batch_size(values["amplitude"].numel(), self.device)
        firsts = range(0, len(sites.table), size)
        table = pd.concat(
            [self._amplitudes(values, sites.part(slice(n, n + size))) for n in firsts]
        )
        sources = values["amplitude"].shape[1]
        labels = {
            "place": np.arange(len(table)) // sources,
            "source": np.arange(len(table)) % sources + 1,
        }
        return pd.concat([pd.DataFrame(labels), table.reset_index(drop=True)], axis=1)

    def _amplitudes(self, values: Draws, sites: Sites) -> pd.DataFrame:
        to_new = self.tensor(cdist(self.network.xyz, self.network.plane.to_xyz(sites.coordinates)))
        mean, variance = krige(values, self.design, self.km, self._design(sites), to_new)
        station = torch.as_tensor(station_numbers(self.network, sites), device=self.device)
        mean = mean.where(station < 0, values["amplitude"][..., station].log())
        # At a station the draws are the answer; a narrow kernel joins them up.
        sd = variance.clamp(min=0).sqrt().where(station < 0, 0.1 * mean.std(0))
        weights = torch.full_like(mean[:, :1, 0], 1 / len(mean))
        mixture = Mixture(weights, mean.mT.flatten(1), sd.mT.flatten(1))
        columns = dict(zip(("mean", "sd"), capped_moments(mixture), strict=True))
        columns |= {f"q{p:g}": mixture.quantile(p / 100).exp() for p in (2.5, 50, 97.5)}
        return pd.DataFrame({name: x.cpu().numpy() for name, x in columns.items()})

    def simulate(self, values: Draws | None = None) -> tuple[Network, Draws]:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        design = self.design.cpu().numpy()
        self.network, truth = simulation.simulate(
            self.network, self.options, design, self.terms, rng
        )
        self.n_sources = len(truth.pop("contribution"))
        del truth["series"]
        return self.network, {name: self.tensor(value) for name, value in truth.items()}
