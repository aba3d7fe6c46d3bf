"""A part of the mean that is any function of covariates and of parameters of its own."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.core.network import Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.parts.base import Context, Draws, Findings, Part
from pmtorch.parts.priors import TorchPrior
from pmtorch.parts.tangent import Tangent
from pmtorch.parts.terms import require_values
from pmtorch.parts.user_code import Vectorised, in_double
from pmtorch.parts.variables import Variable, identifier

# What a learnt mean roughly adds to a density, for each station and day.
MEAN_FLOPS = 500
MEAN_BYTES = 100
# A prior is held against itself at so many values of the parameters, to see whether it moves.
TRIALS = 3


@dataclass(eq=False)
class Mean(Part):
    """A term of the mean that is any function of covariates, or a neural network.

    Its output is added to the response. The value at a place and day may depend only on the
    covariates at that place and day, because a prediction asks about other places and days.

    Args:
        function: A function or a `torch.nn.Module`. A function is given each covariate in its own
            unit, as a tensor [days, places], which has one row if the covariate is constant in
            time. It draws its parameters with `pyro.sample`, from priors that do not depend on each
            other. A module is given the standardised covariates as a tensor [n, variables], and
            returns [n] or [n, 1]. Its weights have standard normal priors, and are trained before
            the other parameters are fitted.
        variables: The covariates, each a name or a formula of one column. The default is the names
            of the function's arguments that have no default. A module has no such default.
        name: The prefix of `<name>_weights.csv`, the table in which a run keeps a module's weights.
            The default is made of `variables`.

    Example:
        ```python
        def thinning(altitude):
            height_m = pyro.sample("height_m", dist.LogNormal(6.0, 1.0))
            return torch.exp(-altitude / height_m)


        model = pmtorch.Model(parts.Mean(thinning), parts.StationEffect())
        ```
    """

    function: Callable[..., Tensor]
    variables: Sequence[str] | None = None
    _: KW_ONLY
    name: str | None = None

    def bound(self, context: Context) -> "BoundMean":
        if not callable(self.function):
            raise InputError(f"Mean takes a function or an nn.Module, and got {self.function!r}.")
        variables = [self.variables] if isinstance(self.variables, str) else self.variables
        if isinstance(self.function, torch.nn.Module):
            if not variables:
                raise InputError(
                    'Mean needs to know what a module reads. Add variables=["wind", "rain"].'
                )
            name = self.name or identifier(" ".join(map(str, variables)))
            return ModuleMean(self.function, variables, context, name)
        if variables is None:
            arguments = inspect.signature(self.function).parameters.values()
            variables = [each.name for each in arguments if each.default is each.empty]
        return FunctionMean(self.function, variables, context)


class BoundMean(Part, ABC):
    table = ""  # the one in which a run keeps its weights, if it has any
    tangent: Tangent | None = None  # once those are trained
    sites: Collection[str] = ()  # that it samples

    def __init__(self, label: str, variables: Sequence[str], context: Context) -> None:
        self.label = f"Mean({label})"
        self.device = context.device
        self.inputs = [Variable(text, self.label) for text in variables]
        for each in self.inputs:
            each.learn(context.network)
        self._cache: WeakKeyDictionary[Sites, list[Tensor]] = WeakKeyDictionary()

    @abstractmethod
    def _read(self, variable: Variable, sites: Sites) -> tuple[np.ndarray, float]:
        """Return a covariate [days or 1, places] as the function takes it, and a typical value."""

    @abstractmethod
    def of(self, values: Draws, inputs: Sequence[Tensor]) -> Tensor:
        """Return the mean [..., days or 1, places or 1]."""

    def inputs_at(self, sites: Sites) -> list[Tensor]:
        """They are NaN on a day that lacks one."""
        if sites not in self._cache:
            tables = (self._read(variable, sites)[0] for variable in self.inputs)
            self._cache[sites] = [torch.tensor(table, device=self.device) for table in tables]
        return self._cache[sites]

    def inputs_at_stations(self, network: Network) -> list[Tensor]:
        """For a fit, they are finite everywhere, and true wherever there is a reading."""
        found = []
        for variable in self.inputs:
            sites = with_weather_filled(network, variable.weather)[0]
            table, typical = self._read(variable, sites)
            require_values(table[..., None], variable.names, network)
            found.append(torch.tensor(np.nan_to_num(table, nan=typical), device=self.device))
        return found

    def untrained_weights(self) -> list[torch.nn.Parameter]:
        return []

    def _require_pointwise(self, values: Draws, network: Network) -> None:
        """A prediction gives it other places and days, which must not change any one's value."""
        inputs = self.inputs_at_stations(network)
        days, stations = (np.arange(size)[::-2].tolist() for size in network.readings.shape)
        whole = self.of(values, inputs).expand(network.readings.shape)
        some_inputs = [(x[days] if len(x) > 1 else x)[:, stations] for x in inputs]
        try:
            part = self.of(values, some_inputs).expand(len(days), len(stations))
        except (RuntimeError, IndexError):
            part = None
        if part is None or not part.allclose(whole[days][:, stations], equal_nan=True):
            raise InputError(
                f"{self.label} gives a place and day another value when others come with it, so "
                "its predictions would be wrong. Each value may depend only on its own place and "
                "day. Centre a covariate by a fixed number, take a lag as "
                'variables=["lag(wind, 1)"], and leave effects of each station to StationEffect.'
            )


class FunctionMean(BoundMean):
    def __init__(
        self, function: Callable[..., Tensor], variables: Sequence[str], context: Context
    ) -> None:
        super().__init__(getattr(function, "__name__", "function"), variables, context)
        self.function = function
        self._vectorised = Vectorised[Tensor]()
        inputs = self.inputs_at_stations(context.network)
        traces = [self._trace(inputs) for _ in range(TRIALS)]
        self._require_output(traces[0].nodes["_RETURN"]["value"], context.network)
        self.ranks = {}
        for name, site in _sampled_sites(traces[0]).items():
            self._require_fixed_prior(site, [_sampled_sites(trace) for trace in traces[1:]])
            self.ranks[name] = site["value"].ndim
            context.sampled(name, TorchPrior(site["fn"], self.device))
        self.sites = tuple(self.ranks)
        drawn = {name: site["value"] for name, site in _sampled_sites(traces[0]).items()}
        self._require_pointwise(drawn, context.network)

    def _read(self, variable: Variable, sites: Sites) -> tuple[np.ndarray, float]:
        return variable.as_measured(sites), variable.centre

    def _trace(self, inputs: Sequence[Tensor]) -> poutine.Trace:
        with poutine.block(), pyro.get_param_store().scope(), in_double(self.device):
            trace = poutine.trace(self.function).get_trace(*inputs)
        sites: dict[str, Any] = dict(trace.nodes)
        for name, site in sites.items():
            is_observed = site.get("is_observed") and "_deterministic" not in site["infer"]
            if site["type"] == "param" or is_observed:
                raise InputError(
                    f"{self.label} has {name} from pyro.param, pyro.factor or obs=, which the fit "
                    "would ignore. Draw each parameter by pyro.sample, and return the mean."
                )
        return trace

    def _require_output(self, output: Any, network: Network) -> None:
        days, stations = network.readings.shape
        shapes = {(rows, columns) for rows in (1, days) for columns in (1, stations)}
        if not isinstance(output, Tensor) or not (output.ndim == 0 or output.shape in shapes):
            what = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else "no tensor"
            raise InputError(
                f"{self.label} returns {what}. It should have the shape of its arguments: "
                f"(days, places) = {days, stations}, or 1 for either."
            )

    def _require_fixed_prior(self, site: Any, others: list[dict[str, Any]]) -> None:
        name = site["name"]
        if site["fn"].support.is_discrete:
            raise InputError(f"{self.label} samples {name}, which is discrete. Sum it out.")
        with pyro.validation_enabled(False):
            density = site["fn"].log_prob(site["value"])
            is_fixed = all(
                name in sites and sites[name]["fn"].log_prob(site["value"]).allclose(density)
                for sites in others
            )
        if not is_fixed:
            raise InputError(
                f"In {self.label}, the prior of {name} depends on another sampled value. Draw it "
                f'from a fixed prior and scale it, as in sd * pyro.sample("{name}", '
                "dist.Normal(0.0, 1.0))."
            )

    def of(self, values: Draws, inputs: Sequence[Tensor]) -> Tensor:
        def at(own: Draws) -> Tensor:
            with poutine.block(), poutine.condition(data=own), in_double(self.device):
                return torch.atleast_2d(self.function(*inputs))

        own = {name: values[name] for name in self.ranks}
        is_batch = any(own[name].ndim > rank for name, rank in self.ranks.items())
        return self._vectorised(at, own) if is_batch else at(own)


class ModuleMean(BoundMean):
    """A run keeps its trained weights as a table, and it is linearised around those."""

    def __init__(
        self, module: torch.nn.Module, variables: Sequence[str], context: Context, name: str
    ) -> None:
        super().__init__(type(module).__name__, variables, context)
        self.table = f"{name}_weights"
        # Dropout would make the density random.
        self.module = module.to(self.device, torch.float64).eval()
        free = {key: each for key, each in module.named_parameters() if each.requires_grad}
        self._untrained = list(free.values())
        module.requires_grad_(False)
        if (saved := context.tables.get(self.table)) is not None:
            self._load(saved)
        at_stations = self.inputs_at_stations(context.network)
        try:
            self.of({}, at_stations)
        except RuntimeError as error:
            raise InputError(
                f"{self.label} fails on its variables, {some(variables)}: {error}. It should take "
                f"a tensor [n, {len(variables)}] and give [n] or [n, 1]."
            ) from None
        self._require_pointwise({}, context.network)
        if saved is not None and free:
            inputs_at = partial(_standardised, self.inputs, self.device)
            fitted = _stacked(at_stations).flatten(0, 1)
            self.tangent = Tangent(name, self.module, list(free), inputs_at, fitted)

    def _read(self, variable: Variable, sites: Sites) -> tuple[np.ndarray, float]:
        return variable.standardised(sites), 0.0

    def of(self, values: Draws, inputs: Sequence[Tensor]) -> Tensor:
        stacked = _stacked(inputs)
        return self.module(stacked.flatten(0, 1)).reshape(stacked.shape[:2])

    def untrained_weights(self) -> list[torch.nn.Parameter]:
        return self._untrained

    def _weights(self) -> pd.DataFrame:
        state = self.module.state_dict()
        names = [name for name, tensor in state.items() for _ in range(tensor.numel())]
        values = [number for tensor in state.values() for number in tensor.flatten().tolist()]
        return pd.DataFrame({"tensor": names, "value": np.array(values, float)})

    def _load(self, saved: pd.DataFrame) -> None:
        if saved["tensor"].tolist() != self._weights()["tensor"].tolist():
            raise InputError(
                f"{self.label} has other weights than {self.table}.csv of this run. Give a module "
                "with the same layers."
            )
        for name, tensor in self.module.state_dict().items():
            values = saved.loc[saved["tensor"] == name, "value"].to_numpy()
            tensor.copy_(torch.tensor(values).view_as(tensor))
        self._untrained = []

    def findings(self, typical: Draws) -> Findings:
        note = (
            f"The weights of {self.label} were trained on all the readings, and are in "
            f"{self.table}.csv. Their uncertainty is that of the module linearised around them. "
            "Only validate(refit=True) shows whether it overfits."
        )
        return Findings(tables={self.table: self._weights()}, notes=[note])


def _stacked(inputs: Sequence[Tensor]) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*inputs), -1)


def _standardised(variables: Sequence[Variable], device: torch.device, sites: Sites) -> Tensor:
    return _stacked([torch.tensor(each.standardised(sites), device=device) for each in variables])


def _sampled_sites(trace: poutine.Trace) -> dict[str, Any]:
    return {
        name: site
        for name, site in trace.nodes.items()
        if site["type"] == "sample" and not (site["is_observed"] or site_is_subsample(site))
    }
