"""The mode of the Piemonte model, beside TMB on the same mesh."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from common import PEERS, model_of, one_core, peer, require, section, timed
from scipy.io import mmwrite
from scipy.sparse import diags_array

from pmtorch.core.config import compose
from pmtorch.inference.mode import Frame, climb
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.models.families import build_model
from pmtorch.spatial.sparse import to_scipy

AGREEMENT = 0.005


def write_inputs(model: Any, start: torch.Tensor, folder: Path) -> None:
    (field,), observed = model.parts.latent.daily, model.problem.data.observations
    mass, stiffness = field.elements.mass, to_scipy(field.elements.stiffness)
    matrices = {"A": field.triangulation.projection(model.network.km), "C": diags_array(mass)}
    matrices |= {"G": stiffness, "G2": stiffness @ diags_array(1 / mass) @ stiffness}
    for name, matrix in matrices.items():
        mmwrite(folder / f"{name}.mtx", matrix, symmetry="general")
    day, station = observed.weight.nonzero()
    rows = [day, station, observed.response[day, station], observed.design[day, station]]
    np.savetxt(folder / "rows.txt", np.column_stack(rows))
    np.savetxt(folder / "start.txt", start)
    shutil.copy(PEERS / "spde.cpp", folder)


def main() -> None:
    loaded = model_of("experiment=cameletti2013")
    settings = compose("train", ["experiment=cameletti2013"])["model"]
    setting, target = timed(lambda: Target(build_model(loaded.network, settings, loaded.device)))
    seconds, mode = timed(lambda: climb(target, Frame(target.start, None), Monitor()), 3)
    with TemporaryDirectory() as name:
        write_inputs(loaded, target.start, Path(name))
        tmb = peer("spde.R", name)
    modes = torch.stack([mode, mode.new_tensor(tmb["mode"])])
    ours, theirs = torch.column_stack(list(target.constrain(modes).values())).tolist()
    require(np.allclose(ours, theirs, rtol=AGREEMENT), f"{ours} and {theirs}")
    programs = {
        "pmtorch": (setting, seconds, ours),
        f"TMB {tmb['version']}": (tmb["setting"], tmb["seconds"], theirs),
    }
    section(
        "SPDE",
        f"The hyperparameters' mode for `experiment=cameletti2013`, on its mesh of "
        f"{loaded.parts.latent.daily[0].elements.size} vertices, from the same start and "
        "with the same priors, on one core. TMB, which stands in for R-INLA, has OpenBLAS and "
        "`nlminb`, and its compilation is not counted. pmtorch's search is the best of three.",
        ["Program", "Set-up, s", "Search, s", "Times pmtorch's", "Noise", "Field", "Range", "AR"],
        [
            [label, f"{a:.2f}", f"{b:.2f}", f"{b / seconds:.0f}", *(f"{x:.4g}" for x in values)]
            for label, (a, b, values) in programs.items()
        ],
    )


if __name__ == "__main__":
    one_core()
    main()
