"""SVI with a Pyro guide that the user gives, over the model's own sites."""

import inspect
from functools import partial
from typing import Any

import torch
from pyro import poutine
from pyro.infer import Trace_ELBO
from pyro.infer.autoguide.initialization import init_to_value
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor

from pmtorch.core.errors import InputError, some
from pmtorch.inference.target import Target
from pmtorch.parts.user_code import in_double


class OwnGuide:
    """`given` is an autoguide's class, or a function of the network, as a Pyro model is.

    It is made and used within a scope of Pyro's parameter store.
    """

    def __init__(self, given: Any, target: Target, start: Tensor, particles: int) -> None:
        self.target = target
        model = target.model
        if not callable(given):
            raise InputError(
                f"The guide {given!r} is not valid. Give a name such as flow, a class of "
                "pyro.infer.autoguide, or a Pyro function of the network."
            )
        if inspect.isclass(given.func if isinstance(given, partial) else given):
            at_mode = {"init_loc_fn": init_to_value(values=target.constrain(start))}
            takes_start = "init_loc_fn" in inspect.signature(given).parameters
            self._guide = given(model.model, **(at_mode if takes_start else {}))
        else:
            self._guide = partial(given, model.network)
        self._elbo = Trace_ELBO(particles)
        self._run()  # an autoguide makes its parameters in its first run
        trace: Any = poutine.trace(self._run).get_trace()
        sites = trace.nodes.values()
        self.parameters = [x["value"].unconstrained() for x in sites if x["type"] == "param"]
        if lacking := [name for name in target.sites if name not in trace.nodes]:
            raise InputError(f"The guide does not sample {some(lacking)}, as the model does.")
        if not self.parameters:
            raise InputError("The guide has nothing to learn. Give it parameters by pyro.param.")
        with torch.no_grad():
            first, second = self.draw(2)[0]
        if (first == second).any():
            raise InputError(
                "The guide draws the same value every time, so it is an estimate with no "
                "uncertainty. Give one with a spread, such as AutoNormal, or use inference=laplace."
            )

    def _run(self) -> None:
        with in_double(self.target.model.device):
            self._guide()

    def loss(self) -> Tensor:
        return self._elbo.differentiable_loss(self.target.model.model, self._run)

    def draw(self, count: int) -> tuple[Tensor, Tensor]:
        """Return points, and the guide's log density at them."""
        points = []
        densities = []
        for _ in range(count):
            trace: Any = prune_subsample_sites(poutine.trace(self._run).get_trace())
            values = {name: trace.nodes[name]["value"] for name in self.target.sites}
            point, log_jacobian = self.target.unconstrain(values)
            points.append(point)
            densities.append(trace.log_prob_sum() + log_jacobian)
        return torch.stack(points), torch.stack(densities)
