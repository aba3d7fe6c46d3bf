"""What ArviZ needs of each reading, for its own `loo`, `compare` and predictive plots."""

import logging
from importlib.metadata import version
from typing import Any

import numpy as np
import torch
import xarray as xr
from pydantic import NonNegativeInt

from pmtorch.core.errors import InputError
from pmtorch.core.settings import Settings
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import QuadraturePoints
from pmtorch.tasks.predictive import left_out, left_out_densities, on_model_scale
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import seeded
from pmtorch.tasks.sizes import require_pointwise

log = logging.getLogger(__name__)


class Options(Settings):
    arviz_draws: NonNegativeInt


def requested_groups(run: Run) -> dict[str, xr.Dataset]:
    """Those that `arviz_draws` asks for. A finished fit is not lost for want of them."""
    try:
        return reading_groups(run, draws) if (draws := run.config.get("arviz_draws")) else {}
    except InputError as error:
        log.warning("posterior.nc has no log_likelihood: %s", error)
        return {}


def thinned_tree(run: Run, draws: int) -> Any:
    """Return every group at the same draws, in the container that the installed ArviZ takes.

    That is an xarray DataTree from ArviZ 1 on, and an InferenceData before.
    """
    groups = {} if run.model.traits.written_by_user else reading_groups(run, draws)
    kept = groups["log_likelihood"]["draw"] if groups else _evenly_spaced(run, draws)
    chains = {"posterior": run.posterior, "sample_stats": run.sample_stats}
    groups = {name: group.sel(draw=kept) for name, group in chains.items() if group} | groups
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    # ArviZ imports matplotlib, which a fit does not need.
    from pmtorch.tasks.runs.inference_data import TreeLikeInferenceData

    return TreeLikeInferenceData.of(groups)


def _evenly_spaced(run: Run, draws: int) -> np.ndarray:
    """Return the draws of each chain that make about so many in all."""
    length = run.posterior.sizes["draw"]
    each = int(np.clip(draws // run.posterior.sizes["chain"], 1, length))
    return np.arange(each) * length // each


@torch.no_grad()
def reading_groups(run: Run, draws: int) -> dict[str, xr.Dataset]:
    """`observed_data`, `log_likelihood` and `posterior_predictive`, in µg/m³, at about `draws`
    evenly spaced draws.

    With the field integrated out, readings are not independent. A reading's log likelihood is
    then log p(y_i | the others, θ), which PSIS-LOO takes as it is (Bürkner et al. 2021).
    """
    model = run.reading_model("ArviZ's log_likelihood")
    chains, length = (run.posterior.sizes[axis] for axis in ("chain", "draw"))
    picks = _evenly_spaced(run, draws)
    each = len(picks)
    require_pointwise(chains * each, model.network.n_observations)
    sampled = run.support.values
    if length == 1 or not sampled.keys() <= run.draws.keys():
        raise InputError("ArviZ's log_likelihood needs draws, and this fit is an estimate alone.")
    values = {
        name: run.draws[name][:, picks].reshape(-1, *like.shape[1:])
        for name, like in sampled.items()
    }
    support = QuadraturePoints(values, model.tensor(np.full(chains * each, 1 / (chains * each))))
    if (exact := left_out(model, support)) is None:
        raise InputError(f"model={run.name} gives no likelihood of single readings.")
    rows, mixture = exact
    density = mixture.log_densities(on_model_scale(model, rows["observed"]))
    density = density if model.traits.gaussian else left_out_densities(model, support)
    jacobian = model.transform.log_jacobian(model.tensor(rows["observed"]))
    # A censored reading has a chance, which no change of scale alters.
    density += jacobian * (
        1
        - model.tensor(rows.merge(run.tables["fitted"], on=["station", "date"]).get("censored", 0))
    )

    network = model.network
    sites = with_weather_filled(network, model.needs.weather)[0]
    day = network.days.get_indexer(rows["date"])
    station = network.stations.index.get_indexer(rows["station"])
    with seeded(run.config["seed"]):
        new = [model.conditional(at).draws(sites, 1)[0, day, station] for at in support.points()]

    labels = {name: ("observation", rows[name].to_numpy()) for name in ("station", "date")}
    labels |= {"observation": ("observation", np.arange(len(rows)))}

    def by_draw(numbers: torch.Tensor) -> xr.Dataset:
        array = ("chain", "draw", "observation"), numbers.reshape(chains, each, -1).cpu().numpy()
        return xr.Dataset({"reading": array}, {"chain": range(chains), "draw": picks, **labels})

    return {
        "observed_data": xr.Dataset(
            {"reading": ("observation", rows["observed"].to_numpy())}, labels
        ),
        "log_likelihood": by_draw(density),
        "posterior_predictive": by_draw(model.transform.inverse(torch.stack(new))),
    }
