"""Daily means of an hourly model. Hours are far from independent, so they are drawn jointly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size
from pmtorch.core.days import whole_days
from pmtorch.core.network import Sites
from pmtorch.core.progress import track
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.models.base import QuadraturePoints, ReadingModel
from pmtorch.models.joint import shared_out
from pmtorch.tasks.predictive import chunks, predictive
from pmtorch.tasks.runs.setting import seeded

# A draw costs as much as the record is long, so a few days are drawn from the readings this near.
MARGIN = pd.Timedelta(days=14)
# Farther from the last reading, the spread depends on what all the record says of the mean.
FARTHEST_AHEAD = pd.Timedelta(days=3)


def over_days(hours: Tensor, days: pd.Series) -> Tensor:
    """From [hours, ...] to [days, ...], given `whole_days`."""
    return torch.stack([hours[day].mean(0) for day in days])


@torch.no_grad()
def predicted_days(
    model: ReadingModel,
    support: QuadraturePoints,
    sites: Sites,
    draws: int,
    threshold: float | None,
    known: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """As `predictive`, with a row for each place and day. Readings that are `known` at the sites
    stand as they are, and only the other hours are drawn."""
    days, near, frames = whole_days(sites.days), _near(model, sites), []
    given = np.full((len(sites.days), len(sites.table)), np.nan) if known is None else known
    given, done = model.tensor(given), 0
    seed = int(torch.randint(2**31, ()))
    for batch in chunks(sites, batch_size(draws / 24, model.device, Room.TABLE)):
        own = given[:, done : (done := done + len(batch.table))]
        drawn = _drawn(near, support, batch, draws, days, own, seed).flatten(1).cpu().numpy()
        # A mean needs no draws, and a map of it then has no speckle.
        hours = model.tensor(predictive(model, support, batch, noise=True)["mean"])
        exact = over_days(own.where(own.isfinite(), hours.view(own.T.shape).T), days)
        mean = exact.T.flatten().cpu().numpy()
        if near is not model:  # its draws give the spread, and the whole record the level
            centre = drawn.mean(0)
            drawn = drawn * (mean / centre) if model.transform.positive else drawn + mean - centre
        logs = np.log(np.where(drawn > 0, drawn, np.nan))
        columns = {"mean": mean, "sd": drawn.std(0)}
        columns |= dict(zip(QUANTILES, np.quantile(drawn, [*QUANTILES.values()], 0), strict=True))
        columns["p_exceed"] = (drawn > threshold).mean(0) if threshold else np.nan
        frames.append(pd.DataFrame(columns | {"log_mean": logs.mean(0), "log_sd": logs.std(0)}))
    return pd.concat(frames, ignore_index=True)


def _near(model: ReadingModel, sites: Sites) -> ReadingModel:
    """On a stretch of its record around the sites' hours, if that is much the shorter."""
    network, (first, last) = model.network, sites.days[[0, -1]]
    stretch = network.readings.loc[first - MARGIN : last + MARGIN]
    read = stretch.dropna(how="all").index
    reaches = len(read) and read[0] - FARTHEST_AHEAD <= first and last <= read[-1] + FARTHEST_AHEAD
    # A station that is silent in it would lose what is known of its own level.
    alike = stretch.notna().any().equals(network.readings.notna().any())
    if not (reaches and alike and 2 * len(stretch) < len(network.days)):
        return model
    return model.given(replace(network, readings=stretch))


def _drawn(
    model: ReadingModel,
    support: QuadraturePoints,
    sites: Sites,
    draws: int,
    days: pd.Series,
    known: Tensor,
    seed: int,
) -> Tensor:
    """[draws, places, days]."""
    counts, means = shared_out(support, draws), []
    parts = chunks(sites, batch_size(max(counts), model.device), model.device)
    points = [(values, n) for values, n in zip(support.points(), counts, strict=True) if n]
    for number, (values, count) in enumerate(track(points, "Drawing the hours")):
        conditional, pieces = model.conditional(values), []
        # A posterior keeps its draws of the fields. Those of one seed leave no seams in a map.
        with seeded(seed + number):
            conditional.draws(sites.part(slice(1)), count)
        for part, own in zip(parts, known.split([len(x.table) for x in parts], 1), strict=True):
            hours = own.where(
                own.isfinite(), model.transform.inverse(conditional.draws(part, count))
            )
            pieces.append(over_days(hours.transpose(0, 1), days))
        means.append(torch.cat(pieces, 2))
    return torch.cat(means, 1).permute(1, 2, 0)
