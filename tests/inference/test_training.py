"""Lightning's loop inside the job of a cluster. The witness is the same fit outside one."""

import os
from unittest.mock import Mock

import pytest
import torch
from lightning.fabric.plugins.environments import MPIEnvironment

from tests.inference.test_engines import Toy, run

QUICK = "inference=svi inference.max_epochs=1 inference.steps_per_epoch=5 inference.draws=100"
CLUSTERS = {
    "slurm": {
        "SLURM_NTASKS": "4",
        "SLURM_JOB_NAME": "fit",
        "SLURM_JOB_ID": "1",
        "SLURM_PROCID": "2",
        "SLURM_LOCALID": "2",
        "SLURM_NODEID": "0",
    },
    "lsf": {
        "LSB_JOBID": "1",
        "LSB_DJOB_RANKFILE": "missing",
        "JSM_NAMESPACE_LOCAL_RANK": "2",
        "JSM_NAMESPACE_RANK": "2",
        "JSM_NAMESPACE_SIZE": "4",
    },
    "torchrun": {
        "TORCHELASTIC_RUN_ID": "1",
        "WORLD_SIZE": "4",
        "RANK": "2",
        "LOCAL_RANK": "2",
        "GROUP_RANK": "0",
    },
}


def draws(folder=None):
    torch.manual_seed(0)
    return run(Toy(), QUICK, folder).draws["pair"]


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_task_of_a_cluster_fits_alone_and_keeps_its_checkpoint(cluster, monkeypatch, tmp_path):
    expected = draws()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("Another program's checkpoint.")
    for name, value in CLUSTERS[cluster].items():
        monkeypatch.setenv(name, value)
    assert torch.equal(draws(tmp_path / "run"), expected)
    assert (tmp_path / "run" / "svi.ckpt").is_file()
    assert CLUSTERS[cluster].items() <= os.environ.items()


def test_mpi_is_not_looked_for(monkeypatch):
    """Looking for it starts MPI, wherever mpi4py is installed."""
    detect = Mock(return_value=True)
    monkeypatch.setattr(MPIEnvironment, "detect", detect)
    assert draws().isfinite().all()
    detect.assert_not_called()
