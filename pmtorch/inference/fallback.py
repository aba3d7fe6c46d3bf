"""When a Laplace fit fails its checks, a better engine takes over."""

import logging

from pmtorch.core.config import compose
from pmtorch.inference import nuts
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Posterior
from pmtorch.models.base import BoundModel

log = logging.getLogger(__name__)

# Beyond this much arithmetic in a density, NUTS would take hours, and is left to the user.
MOST_FLOPS = 3e8
# The posteriors that defeat a Laplace fit want small steps.
CAREFUL = {"target_accept": 0.95}


def improved(model: BoundModel, posterior: Posterior, monitor: Monitor) -> Posterior:
    failed = ", ".join(check.name for check in posterior.checks if not check.passed)
    if not failed or model.traits.flops > MOST_FLOPS:
        return posterior
    note = f"The Laplace fit failed its checks ({failed}), so the model was fitted by nuts instead."
    log.info("%s To keep the Laplace fit, set inference.fallback=false.", note)
    settings = compose("train", ["inference=nuts"])["inference"] | CAREFUL
    if model.traits.written_by_user:
        settings |= nuts.FOR_OWN_MODELS
    better = nuts.run(model, nuts.Options.parse(settings), monitor)
    better.metrics["inference"], better.notes = "nuts", [note]
    return better
