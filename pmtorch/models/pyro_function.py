"""Any Pyro model that a user writes, as a function of the network."""

from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch.distributions import biject_to

from pmtorch.core.batches import batch_size
from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network
from pmtorch.models.base import (
    Axes,
    BoundModel,
    Draws,
    Findings,
    QuadraturePoints,
    Traits,
    priors_in,
)
from pmtorch.parts.user_code import Vectorised, in_double

PyroFunction = Callable[[Network], Any]

FAMILY = "pyro"
# Rough arithmetic and memory of a density, for each number in its sites.
FLOPS_PER_NUMBER = 200
BYTES_PER_NUMBER = 100
# A larger deterministic site is not kept with the draws.
MOST_KEPT = 2000
DRAWS_FOR_A_MEDIAN = 101
# In an unconstrained value, the furthest from zero that a search starts.
FURTHEST_START = 10.0


def described(function: PyroFunction) -> dict[str, Any]:
    """Return its `model` config group."""
    return {"name": getattr(function, "__name__", type(function).__name__), "family": FAMILY}


class _Inspection(Messenger):
    """Refuses what no engine could learn, and gives each latent site a value to start from."""

    def _pyro_param(self, message: Any) -> None:
        raise InputError(
            f"The model has the pyro.param {message['name']}, which no engine here learns. Give "
            "it a prior with pyro.sample, or make it a constant."
        )

    def _pyro_sample(self, message: Any) -> None:
        prior = message["fn"]
        if site_is_subsample(message):
            if prior.subsample_size is not None and prior.subsample_size < prior.size:
                raise InputError(
                    f"The plate {message['name']} takes random subsamples, so the model's density "
                    "changes from call to call. Leave out its subsample_size."
                )
        elif not message["is_observed"]:
            message["value"] = _start(message["name"], prior)


def _start(name: str, prior: Any) -> torch.Tensor:
    """Return the prior's median, or a value near 0 or 1 if the prior is too vague to have one."""
    if prior.support.is_discrete:
        raise InputError(
            f"The model samples {name}, which is discrete, and the engines need gradients. Sum it "
            "out, as dist.MixtureSameFamily does for a mixture's labels."
        )
    transform = biject_to(prior.support)
    try:
        free = transform.inv(prior.sample((DRAWS_FOR_A_MEDIAN,))).median(0).values
    except NotImplementedError:  # an improper prior has no draws
        return transform(torch.zeros(transform.inverse_shape(prior.shape())))
    is_bounded = prior.support is not torch.distributions.constraints.real
    is_lost = ~free.isfinite() | (is_bounded & (free < -FURTHEST_START))
    return transform(free.where(~is_lost, 0))


class PyroModel(BoundModel):
    """A saved run is opened without its `function`, and has its draws and tables all the same."""

    traits = Traits(batched=False, start="mode_if_sound", written_by_user=True)

    def __init__(
        self, network: Network, function: PyroFunction | None, device: torch.device
    ) -> None:
        self.network = network
        self.function = function
        self.device = device
        self.sites: dict[str, Any] = {}
        if function is not None:
            self._inspect()

    def model(self) -> None:
        if self.function is None:
            raise InputError(
                "This run is of a Pyro function, and opening a run imports nothing. Give it again: "
                "pmtorch.load(folder, model=function)."
            )
        with in_double(self.device):
            self.function(self.network)

    def _inspect(self) -> None:
        def inspected() -> None:
            with in_double(self.device), _Inspection():
                self.model()

        # Gaps are NaN, which a mask may well hide from the density but not from Pyro's validation.
        with torch.no_grad(), pyro.validation_enabled(False), pyro.get_param_store().scope():
            try:
                trace = poutine.trace(inspected).get_trace()
                trace.compute_log_prob()
            except (RuntimeError, TypeError, ValueError) as error:
                raise _explained(error) from error
        self.sites = {
            name: site
            for name, site in trace.nodes.items()
            if site["type"] == "sample" and not site_is_subsample(site)
        }
        if not self.initial_values():
            raise InputError("The model samples nothing. Draw its parameters by pyro.sample.")
        for name, site in self.sites.items():
            _require_density(name, site)
        numbers = sum(site["value"].numel() for site in self.sites.values())
        self.traits = self.traits._replace(
            own_sites=tuple(self.initial_values()),
            flops=max(self.traits.flops, FLOPS_PER_NUMBER * numbers),
            bytes_per_density=max(self.traits.bytes_per_density, BYTES_PER_NUMBER * numbers),
        )

    def initial_values(self) -> Draws:
        return {name: site["value"] for name, site in self.sites.items() if not site["is_observed"]}

    def priors(self) -> dict[str, Any]:
        return priors_in(self.model, self.initial_values())

    def _deterministic(self) -> dict[str, int]:
        """Return the size of each `pyro.deterministic`."""
        sites = self.sites.items()
        return {k: site["value"].numel() for k, site in sites if "_deterministic" in site["infer"]}

    def complete(self, draws: Draws, support: QuadraturePoints) -> Draws:
        kept = [name for name, size in self._deterministic().items() if size <= MOST_KEPT]
        if not kept:
            return draws

        def derived(values: Draws) -> Draws:
            with pyro.validation_enabled(False):
                trace: Any = poutine.trace(poutine.condition(self.model, values)).get_trace()
            return {name: trace.nodes[name]["value"] for name in kept}

        shape = next(iter(draws.values())).shape[:2]
        step = batch_size(self.traits.bytes_per_density / torch.float64.itemsize, self.device)
        pieces = zip(*(x.flatten(0, 1).split(step) for x in draws.values()), strict=True)
        each = Vectorised[Draws]()
        blocks = [each(derived, dict(zip(draws, piece, strict=True))) for piece in pieces]
        return draws | {k: torch.cat([x[k] for x in blocks]).unflatten(0, shape) for k in kept}

    def axes(self) -> Axes:
        """A vector in a plate called station or stations is labelled by the stations' names."""
        names = list(self.network.stations.index)
        return {
            name: {"station": names}
            for name, site in self.sites.items()
            if [frame.name for frame in site["cond_indep_stack"]] in (["station"], ["stations"])
            and site["value"].shape == (len(names),)
        }

    def findings(self, draws: Draws, support: QuadraturePoints) -> Findings:
        found = Findings()
        sizes = self._deterministic()
        if large := [name for name, size in sizes.items() if size > MOST_KEPT]:
            found.notes.append(
                f"Not kept, as each has over {MOST_KEPT:,} values: {some(large)}. "
                "pyro.infer.Predictive gives them from result.posterior."
            )
        if not any(site["is_observed"] for name, site in self.sites.items() if name not in sizes):
            found.warnings.append(
                "The model observes nothing, so these are its priors. Give the readings by obs=."
            )
        return found


def _explained(error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    cause = str(error).strip().splitlines()[0].rstrip(".")
    remedy = (
        "It runs in float64, so make any tensor from outside of it with .double()."
        if "Float" in cause or "float" in cause
        else "It is called with the network as its one argument."
    )
    return InputError(f"The Pyro model fails: {cause}. {remedy}")


def _require_density(name: str, site: Any) -> None:
    """Pyro's own checks are off in a fit, and without them these faults give wrong answers."""
    if site["is_observed"] and site["value"].isnan().any() and site["log_prob"].isfinite().all():
        raise InputError(
            f"The observations of {name} hold NaN, whose gradient is NaN even under a mask. Put "
            "any valid number in the gaps, as with nan_to_num(1.0), and keep the mask."
        )
    if not site["log_prob"].isfinite().all():
        raise InputError(
            f"The density of {name} is not finite at the priors' medians. If it observes readings "
            "with gaps, select those that were read, or fill the gaps and use poutine.mask."
        )
    if site["is_observed"] and "_deterministic" not in site["infer"] and site["value"].numel():
        is_counted = site["log_prob"] != 0
        if (is_counted & ~site["fn"].support.check(site["value"])).any():
            raise InputError(
                f"The observations of {name} are not all values of its distribution, "
                f"{site['fn'].support}. Round them, or choose another distribution."
            )
