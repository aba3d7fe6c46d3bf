"""What watches a fit: TensorBoard, and the user's Lightning callbacks and loggers."""

import logging
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from torch import Tensor

from pmtorch.core.errors import InputError, suggest

log = logging.getLogger(__name__)

# A parameter with more elements than this is not traced element by element.
MOST_TRACES = 16
TRAINER_KEYS = ("callbacks", "logger")


class TrainerOptions(NamedTuple):
    """What the user adds to each of Lightning's loops."""

    callbacks: Sequence[Any] = ()
    logger: Any = False
    guide: Any = None  # of svi, in place of one that config names

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Self:
        if not given:
            return cls()
        if not isinstance(given, Mapping):
            raise InputError('trainer= takes a dict, such as {"callbacks": [...], "logger": ...}.')
        if unknown := set(given) - set(TRAINER_KEYS):
            raise InputError(
                f"trainer= has no setting {min(unknown)}. {suggest(min(unknown), TRAINER_KEYS)} "
                "The length of training is set under inference, and the device by device=."
            )
        callbacks = given.get("callbacks") or []
        callbacks = list(callbacks) if isinstance(callbacks, list | tuple) else [callbacks]
        return cls(callbacks, given.get("logger") or False)


class Monitor:
    """Writes into `folder`/tensorboard; with no folder, nowhere.

    It writes each event itself. PyTorch's SummaryWriter leaves that to a thread, which dies in a
    traceback when the disk is full.
    """

    def __init__(self, folder: Path | None = None, trainer: TrainerOptions | None = None) -> None:
        self.folder = folder
        self.trainer = trainer or TrainerOptions()
        self.has_trained = False  # whether any of Lightning's loops has run
        self._file: IO[bytes] | None = None
        self._tracing = True

    def _write(self, summary: Any, step: int = 0) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        assert self.folder is not None
        events = [Event(wall_time=time.time(), step=step, summary=summary)]
        if self._file is None:
            logs = self.folder / "tensorboard"
            logs.mkdir(parents=True, exist_ok=True)
            # TensorBoard reads a folder's files in the order of their names.
            name = f"events.out.tfevents.{time.time():.6f}.{secrets.token_hex(2)}"
            self._file = (logs / name).open("wb")
            events.insert(0, Event(wall_time=time.time(), file_version="brain.Event:2"))
        for event in events:
            RecordWriter(self._file).write(event.SerializeToString())
        self._file.flush()

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        """Trace some numbers. A fit is worth more than its traces, so it goes on without them."""
        if not self.folder or not self._tracing:
            return
        from tensorboard.compat.proto.summary_pb2 import Summary

        numbers = [Summary.Value(tag=name, simple_value=float(x)) for name, x in values.items()]
        try:
            self._write(Summary(value=numbers), step)
        except OSError as error:
            self._tracing = False
            log.warning(
                "TensorBoard's traces stop here, as %s cannot be written: %s. The fit goes on. "
                "Free some space there before it ends.",
                self.folder,
                error.strerror,
            )

    def parameters(self, values: Mapping[str, Tensor], step: int) -> None:
        """Trace one value of each parameter."""
        if not self.folder:
            return
        for name, value in values.items():
            if value.numel() <= MOST_TRACES:
                numbers = enumerate(value.flatten().tolist(), 1)
                tags = {f"trace/{name}" + (f"/{i}" if value.ndim else ""): x for i, x in numbers}
                self.scalars(tags, step)

    def histogram(self, name: str, values: Any) -> None:
        if self.folder:
            from torch.utils.tensorboard.summary import histogram

            self._write(histogram(f"posterior/{name}", values, bins="sqrt"))

    def picture(self, name: str, png: Path) -> None:
        from tensorboard.compat.proto.summary_pb2 import Summary

        image = Summary.Image(encoded_image_string=png.read_bytes())
        self._write(Summary(value=[Summary.Value(tag=name, image=image)]))

    def hparams(self, settings: Mapping[str, Any], metrics: Mapping[str, float]) -> None:
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb

        if self.folder:
            self._write(hparams_pb(dict(settings)))
            self.scalars({f"result/{name}": value for name, value in metrics.items()}, 0)

    def close(self) -> None:
        if self._file is not None:
            # Every event was flushed, so a failure here has been reported already.
            with suppress(OSError):
                self._file.close()
            self._file = None
