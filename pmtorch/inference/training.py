"""Lightning's loop as the engines use it: quiet, on the model's device, and able to resume."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import lightning
import pyro
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

from pmtorch.core.errors import InputError
from pmtorch.core.progress import track
from pmtorch.inference.monitor import Monitor


class Training(lightning.LightningModule):
    """After each epoch it is saved as `file`, in the monitor's folder."""

    def __init__(self, file: str, most_epochs: int, task: str, monitor: Monitor) -> None:
        super().__init__()
        self.file, self.most_epochs, self.monitor = file, most_epochs, monitor
        self.epochs = track(range(most_epochs), task)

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
    if folder := training.monitor.folder:
        name = Path(training.file).stem
        callbacks += (ModelCheckpoint(folder, name, enable_version_counter=False),)
    trainer = lightning.Trainer(
        accelerator=device.type,
        devices=[device.index or 0] if device.type == "cuda" else 1,
        precision="64-true",
        max_epochs=training.most_epochs,
        callbacks=list(callbacks),
        logger=False,
        enable_checkpointing=bool(folder),
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    checkpoint = _checkpoint_for(training, resume)
    try:
        trainer.fit(training, range(steps_per_epoch), ckpt_path=checkpoint, weights_only=True)
    except SystemExit:  # Lightning's answer to Ctrl-C
        raise KeyboardInterrupt from None
    finally:
        training.epochs.close()  # type: ignore[attr-defined]
    if folder and not (folder / training.file).exists():  # it resumed with nothing left to do
        trainer.save_checkpoint(folder / training.file)
    training.to(device)  # Lightning leaves it on the host
    return trainer
