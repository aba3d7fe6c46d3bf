"""Draws at a user's own points, joint over places and times."""

import numpy as np
import torch

from pmtorch.core.errors import InputError
from pmtorch.core.memory import require_memory
from pmtorch.core.progress import track
from pmtorch.models.joint import shared_out
from pmtorch.tasks import trust
from pmtorch.tasks.prediction import PredictOptions, request
from pmtorch.tasks.runs.run import Run

# Of the draws at one support point, so many are held at once.
COPIES = 6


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
    for values, count in zip(track(run.support.points(), "Drawing"), counts, strict=True):
        if count:
            drawn = model.conditional(values).joint_draws(rows.sites, count, noise)
            parts.append(model.transform.inverse(drawn[:, rows.day, rows.place]))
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
