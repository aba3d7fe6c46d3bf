"""From a model's exact conditionals to tables in µg/m³."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size, batches
from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network, Sites
from pmtorch.core.progress import track
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.models.base import Conditional, QuadraturePoints, ReadingModel
from pmtorch.parts.transforms import Transform
from pmtorch.solvers.mixture import Mixture
from pmtorch.solvers.tails import Tails
from pmtorch.tasks.scoring.criteria import without_each

# The numbers that a prediction works with: for a place's covariances, and for each of its days.
NUMBERS_A_PLACE = 2000
NUMBERS_A_PLACE_DAY = 20


def chunks(sites: Sites, place_days: int, device: torch.device = HOST) -> list[Sites]:
    """Return the sites in parts of at most so many places × days, each with all its days."""
    size = int(np.clip(place_days // len(sites.days), 1, batch_size(NUMBERS_A_PLACE, device)))
    return [sites.part(slice(at, at + size)) for at in range(0, len(sites.table), size)]


def _parts(sites: Sites, device: torch.device) -> list[Sites]:
    return chunks(sites, batch_size(NUMBERS_A_PLACE_DAY, device), device)


def mixture_of(
    support: QuadraturePoints, moments: list[tuple[Tensor, Tensor]], tails: Tails
) -> Mixture:
    """From each support point's mean and variance, flattened."""
    mean, variance = (torch.stack(part).flatten(1) for part in zip(*moments, strict=True))
    return Mixture(support.weights[:, None], mean, variance.clamp_(min=0).sqrt_(), tails)


def _conditionals(
    model: ReadingModel, support: QuadraturePoints, task: str
) -> Iterator[Conditional]:
    points = support.points()
    for _, conditional in zip(track(points, task), model.conditionals(points), strict=True):
        yield conditional


def _mixtures(
    model: ReadingModel, support: QuadraturePoints, sites: Sites, noise: bool
) -> Iterator[Mixture]:
    """For successive batches of places, each place with all its days."""
    points = support.points()
    parts = _parts(sites, model.device)
    numbers_each = len(points) * len(sites.days) * len(parts[0].table)
    # Each further batch repeats the conditionals.
    for span in batches(len(parts), numbers_each, model.device, Room.TABLE):
        batch = parts[span]
        sizes = [len(part.table) for part in batch]
        # Filled in place: small results kept between large temporaries fragment the heap.
        both = support.weights.new_empty(2, len(points), sum(sizes), len(sites.days))
        for number, conditional in enumerate(_conditionals(model, support, "Predicting")):
            for part, into in zip(batch, both[:, number].split(sizes, 1), strict=True):
                into[0], into[1] = (x.T for x in conditional.moments(part, noise))
        mean, variance = both.flatten(2)
        yield Mixture(support.weights[:, None], mean, variance.clamp_(min=0).sqrt_(), model.tails)


def describe(
    mixture: Mixture,
    transform: Transform,
    threshold: float | None = None,
    observed: np.ndarray | None = None,
) -> pd.DataFrame:
    """A row for each column of the mixture; with `observed`, its PIT value too."""
    components, count = mixture.mean.shape
    frames = []
    for span in batches(count, components, mixture.mean.device, Room.CACHE):
        part = mixture.columns(span)
        (mean, sd), of_log = transform.moments(part)
        columns = {"mean": mean, "sd": sd}
        for name, probability in QUANTILES.items():
            columns[name] = transform.inverse(part.quantile(probability))
        limit = transform.forward(part.mean.new_tensor(np.nan if threshold is None else threshold))
        columns["p_exceed"] = (1 - part.cdf(limit)).clamp(0, 1)
        columns["log_mean"], columns["log_sd"] = of_log
        if observed is not None:
            readings = part.mean.new_tensor(observed[span])
            columns["pit"] = part.cdf(transform.forward(readings))
            if (crps := transform.crps(part, readings)) is not None:
                columns["crps"] = crps
        frames.append(pd.DataFrame({name: x.cpu().numpy() for name, x in columns.items()}))
    return pd.concat(frames, ignore_index=True)


@torch.no_grad()
def predictive(
    model: ReadingModel,
    support: QuadraturePoints,
    sites: Sites,
    *,
    noise: bool,
    threshold: float | None = None,
    observed: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each place and day, place by place. `observed` is laid out like readings."""
    frames, done = [], 0
    flat = None if observed is None else observed.to_numpy().T.ravel()
    for mixture in _mixtures(model, support, sites, noise):
        seen = None if flat is None else flat[done:]
        count = mixture.mean.shape[1]
        frames.append(
            describe(mixture, model.transform, threshold, None if seen is None else seen[:count])
        )
        done += count
    return pd.concat(frames, ignore_index=True)


@torch.no_grad()
def field_means(
    model: ReadingModel, support: QuadraturePoints, sites: Sites
) -> dict[str, np.ndarray]:
    """Each field's posterior mean [places, days], on the transform's scale."""
    parts = _parts(sites, model.device)
    totals: dict[str, Tensor] = {}
    conditionals = _conditionals(model, support, "Fields")
    for conditional, weight in zip(conditionals, support.weights, strict=True):
        pieces = [conditional.fields(part) for part in parts]
        for name in pieces[0]:
            totals[name] = totals.get(name, 0) + weight * torch.cat([x[name].T for x in pieces])
    if not totals:
        raise InputError(
            "This model has no field to map. Leave out fields=true, or fit model=spacetime."
        )
    return {name: x.cpu().numpy() for name, x in totals.items()}


def station_days(readings: pd.DataFrame) -> pd.DataFrame:
    """`station, date, observed`, in the order of `predictive`."""
    return pd.DataFrame(
        {
            "station": np.repeat(readings.columns.to_numpy(object), len(readings)),
            "date": np.tile(readings.index, readings.shape[1]),
            "observed": readings.to_numpy().T.ravel(),
        }
    )


def on_model_scale(model: ReadingModel, readings: np.ndarray | pd.Series) -> Tensor:
    return model.transform.forward(model.tensor(readings))


@torch.no_grad()
def left_out(model: ReadingModel, support: QuadraturePoints) -> tuple[pd.DataFrame, Mixture] | None:
    """The station-days that have an exact leave-one-out distribution, and those distributions."""
    moments = []
    for conditional in _conditionals(model, support, "Leaving each reading out"):
        if (pair := conditional.leave_one_out()) is None:
            return None
        moments.append((pair[0].T, pair[1].T))
    mixture, rows = mixture_of(support, moments, model.tails), station_days(model.network.readings)
    observed = on_model_scale(model, rows["observed"])
    scored = (observed + mixture.mean[0] + mixture.sd[0]).isfinite()
    mixture = mixture.columns(scored)
    rows = rows[scored.cpu().numpy()].reset_index(drop=True)
    return rows, without_each(mixture, observed[scored])


def left_out_densities(model: ReadingModel, support: QuadraturePoints) -> Tensor:
    """[points, the rows of `left_out`], for a model whose readings are not Gaussian."""
    each = torch.stack(
        [x.left_out_densities().T.flatten() for x in model.conditionals(support.points())]
    )
    return each[:, ~each[0].isnan()]


def undated(table: pd.DataFrame, network: Network) -> pd.DataFrame:
    """With the date left blank, if the network has no dates."""
    return table if network.dated else table.assign(date=pd.NaT)
