"""Lightning's loop as the engines use it: quiet, on the model's device, and able to resume."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import lightning
import pyro
import torch
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from pmtorch.core.errors import InputError
from pmtorch.core.progress import track
from pmtorch.inference.monitor import Monitor


class _RunCheckpoint(ModelCheckpoint):
    """Lightning takes one stateful callback of a class, and the user's may be a ModelCheckpoint."""


class Training(lightning.LightningModule):
    """After each epoch it is saved as `file`, in the monitor's folder.

    Lightning's trainer holds its module in reference cycles, so an engine deletes the module's
    references to the model once it is trained.
    """

    def __init__(self, file: str, most_epochs: int, task: str, monitor: Monitor) -> None:
        super().__init__()
        self.file, self.most_epochs, self.monitor = file, most_epochs, monitor
        self.epochs = track(range(most_epochs), task)

    def trace(self, name: str, value: float) -> None:
        """Show a figure to TensorBoard, and to the user's callbacks and loggers."""
        self.monitor.scalars({name: value}, self.global_step)
        self.log(name, torch.tensor(value, dtype=torch.float64))

    def on_train_epoch_start(self) -> None:
        next(self.epochs, None)


@contextmanager
def contained() -> Iterator[None]:
    """Keep Lightning's advice and Pyro's global parameters out of the caller's way."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with pyro.get_param_store().scope(), pyro.validation_enabled(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield


@contextmanager
def _only_on(device: torch.device) -> Iterator[None]:
    """Hide the GPUs from a loop that runs on the CPU.

    Whenever PyTorch reports a GPU, Lightning saves the random state of every card and Adam asks
    for the current stream. Both start CUDA, which fails with an old driver, and neither has a
    setting. CUDA_VISIBLE_DEVICES is no way out: a driver that read it would stay blind for good.
    """
    if device.type == "cuda":
        yield
        return
    with patch.multiple(torch.cuda, is_available=lambda: False, device_count=lambda: 0):
        yield


def _checkpoint_for(training: Training, given: Path | None) -> Path | None:
    if given is None:
        return None
    path = given / training.file if given.is_dir() else given
    try:
        training.load_state_dict(torch.load(path, "cpu", weights_only=True)["state_dict"])
    except Exception:
        raise InputError(
            f"inference.resume: {path} is no checkpoint of this model and guide. "
            f"Name the {training.file} of a fit with the same settings."
        ) from None
    return path


def train(
    training: Training,
    device: torch.device,
    steps_per_epoch: int,
    resume: Path | None,
    *callbacks: lightning.Callback,
) -> lightning.Trainer:
    """`resume` is a checkpoint, or the folder of a run that has one."""
    own = training.monitor.trainer
    callbacks += tuple(own.callbacks)
    training.monitor.has_trained = True
    if folder := training.monitor.folder:
        name = Path(training.file).stem
        callbacks += (_RunCheckpoint(folder, name, enable_version_counter=False),)
    checkpoint = _checkpoint_for(training, resume)
    with _only_on(device), TemporaryDirectory(prefix="pmtorch-") as empty_folder:
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=1,
            strategy=SingleDeviceStrategy(device),
            # A fit is one process, whatever Slurm, LSF, MPI or torchrun started it among.
            plugins=[LightningEnvironment()],
            # Under Slurm, Lightning resumes unasked from any hpc_ckpt file in this folder.
            default_root_dir=empty_folder,
            precision="64-true",
            max_epochs=training.most_epochs,
            callbacks=list(callbacks),
            logger=own.logger,
            log_every_n_steps=1,
            enable_checkpointing=any(isinstance(each, ModelCheckpoint) for each in callbacks),
            enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
            enable_model_summary=False,
        )
        try:
            trainer.fit(training, range(steps_per_epoch), ckpt_path=checkpoint, weights_only=True)
        except MisconfigurationException as error:
            raise InputError(
                f"trainer= is not valid: {str(error).rstrip('.')}. Change its callbacks or logger."
            ) from None
        except SystemExit:  # Lightning's answer to Ctrl-C
            raise KeyboardInterrupt from None
        finally:
            training.epochs.close()  # type: ignore[attr-defined]
        if folder and not (folder / training.file).exists():  # it resumed with nothing left to do
            trainer.save_checkpoint(folder / training.file)
    training.to(device)  # Lightning leaves it on the host
    return trainer
