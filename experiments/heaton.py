"""Heaton et al. (2019): fill the clouds of a satellite image, from 105,569 pixels.

Usage: python experiments/heaton.py [folder]

The model is a constant, a short anisotropic field on the pixels' own lattice, and a long one on a
lattice ten times coarser. The hidden pixels are used for the scores alone. The time is held against
SuperLU's for one factor of the same posterior precision.
"""

import resource
import sys
import time

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

import pmtorch
from pmtorch import parts

COARSER = 10
# Each ring of a margin is wider than the last by this factor.
WIDENING = 1.6
# Smaller elements are zeros but for rounding, and SuperLU is spared them.
ROUNDING = 1e-9


def lattice(network: pmtorch.Network, pixels: int, rings: int) -> dict[str, np.ndarray]:
    """Return a mesh with a vertex at every few pixels, and a margin of widening rings."""
    axes = []
    for name in ("lon", "lat"):
        known = np.unique(network.stations[name])
        step = pixels * np.median(np.diff(known))
        inner = known[0] + step * np.arange(np.ceil(np.ptp(known) / step - 1e-3) + 1)
        margin = step * np.cumsum(WIDENING ** np.arange(rings))
        axes.append(np.concatenate([inner[0] - margin[::-1], inner, inner[-1] + margin]))
    vertices = np.stack(np.meshgrid(*axes), -1)
    number = np.arange(vertices[..., 0].size).reshape(vertices.shape[:2])
    corners = number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]
    squares = np.stack(corners, -1).reshape(-1, 4)
    triangles = np.vstack([squares[:, [0, 1, 2]], squares[:, [0, 2, 3]]])
    return {"vertices": vertices.reshape(-1, 2), "triangles": triangles}


def model_for(network: pmtorch.Network) -> pmtorch.Model:
    return pmtorch.Model(
        parts.MeshField(
            ar=None,
            mesh=lattice(network, 1, rings=7),
            range_km=["pc_range", 1, 0.05],
            anisotropic=True,
            name="short",
        ),
        parts.MeshField(ar=None, mesh=lattice(network, COARSER, rings=9), name="long"),
        transform=parts.Identity(),
    )


def superlu_seconds(result: pmtorch.Result) -> tuple[float, int]:
    """Return the best of two times for the posterior precision, and its number of rows."""
    run = result._run
    problem = run.model.problem
    entries = problem.posterior(run.support.averaged().points()[0]).factor().entries
    pairs = problem.solver.meshes.pattern.pairs
    form = coo_array((entries.cpu().numpy(), pairs), [pairs.max() + 1] * 2)
    precision = ((form + form.T) / 2).tocsc()
    precision.data[np.abs(precision.data) < ROUNDING] = 0
    precision.eliminate_zeros()
    times = []
    for _ in range(2):
        started = time.process_time()
        splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        times.append(time.process_time() - started)
    return min(times), precision.shape[0]


def main() -> None:
    torch.set_num_threads(1)  # as SuperLU has
    network = pmtorch.load_data("heaton")
    hidden = network.holdout
    started = time.process_time()
    result = pmtorch.fit(network, model_for(network), device="cpu")
    fitted = time.process_time()
    table = result.predict(hidden.stations)
    seconds = time.process_time() - started
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(result, result.summary.round(4).to_string(), sep="\n")

    truth = hidden.readings.iloc[0].to_numpy()
    errors = table["mean"].to_numpy() - truth
    covered = (table["q2.5"].to_numpy() <= truth) & (truth <= table["q97.5"].to_numpy())
    print(
        f"\nAt {len(truth):,} hidden pixels: RMSE {np.sqrt(np.mean(errors**2)):.3f}, MAE "
        f"{np.abs(errors).mean():.3f}, and the 95% intervals cover {covered.mean():.1%}."
    )
    print("The study's best RMSE is reported as 1.53.")
    once, rows = superlu_seconds(result)
    print(
        f"Fit {fitted - started:.0f} s and prediction {started + seconds - fitted:.0f} s of one "
        f"core, in {peak_gb:.1f} GB at most. SuperLU factorises the posterior precision of "
        f"{rows:,} vertices in {once:.2f} s, so they took as long as {seconds / once:.0f} of those."
    )
    if sys.argv[1:]:
        result.save(sys.argv[1], overwrite=True)


if __name__ == "__main__":
    main()
