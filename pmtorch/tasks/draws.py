"""Draws at a user's own points, joint over places and times."""

import zlib

import numpy as np
import torch

from pmtorch.core.errors import InputError
from pmtorch.core.memory import require_memory
from pmtorch.core.network import Sites
from pmtorch.core.progress import track
from pmtorch.models.joint import shared_out
from pmtorch.tasks import trust
from pmtorch.tasks.prediction import request
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import seeded

# Of the draws at one support point, so many are held at once.
COPIES = 6


def _own_seed(sites: Sites) -> int:
    """Calls for different places or days would else share their random numbers, and so agree."""
    asked = sites.coordinates.tobytes() + sites.days.to_numpy().tobytes()
    return zlib.crc32(asked, int(torch.randint(2**31, ())))


@torch.no_grad()
def joint_draws(run: Run, options: PredictOptions, noise: bool) -> tuple[np.ndarray, list[str]]:
    """Return draws in µg/m³ [draw, row], for the rows that `predict` gives, and any warnings."""
    run.reading_model("Drawing")
    if options.points is None:
        raise InputError("Say where to draw: give a table of points, as predict takes it.")
    asked = request(run, options)
    model = asked.model
    rows = asked.rows
    counts = shared_out(run.support, options.draws)
    cells = len(rows.sites.days) * len(rows.sites.table)
    task = (
        f"{options.draws:,} draws at {len(rows.sites.table):,} places on {len(asked.days):,} dates"
    )
    needed = 8 * (COPIES * max(counts) * cells + 2 * options.draws * len(rows.place))
    require_memory(needed, model.device, task, "Ask for fewer draws, or for a shorter period.")
    parts = []
    with seeded(_own_seed(rows.sites)):
        for values, count in zip(track(run.support.points(), "Drawing"), counts, strict=True):
            if count:
                drawn = model.conditional(values).joint_draws(rows.sites, count, noise)
                at_rows = drawn[:, rows.day.copy(), rows.place.copy()]
                parts.append(model.transform.inverse(at_rows))
        # Any subset of the draws should stand for the whole posterior.
        draws = torch.cat(parts).cpu()[torch.randperm(options.draws)].numpy()
    if asked.averaged:
        draws = draws.reshape(len(draws), -1, model.network.clock.per_day).mean(2)
    if (lacking := np.isnan(draws).any(0)).any():
        raise InputError(
            f"{lacking.sum():,} of the points have no value. A covariate is missing there, or has "
            "no log. Check the covariates of those places and days."
        )
    return draws, [*trust.of_run(run), *asked.warnings]
