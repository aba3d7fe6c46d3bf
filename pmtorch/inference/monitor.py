"""TensorBoard, as the engines see it."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import Tensor

FLUSH_SECONDS = 5
# A parameter with more elements than this is not traced element by element.
MOST_TRACES = 16


class Monitor:
    """Writes into `folder`/tensorboard; with no folder, nowhere."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder

    @cached_property
    def writer(self) -> Any:
        from torch.utils.tensorboard import SummaryWriter

        assert self.folder is not None
        return SummaryWriter(str(self.folder / "tensorboard"), flush_secs=FLUSH_SECONDS)

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        if self.folder:
            for name, value in values.items():
                self.writer.add_scalar(name, value, step)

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
            self.writer.add_histogram(f"posterior/{name}", values, 0, bins="sqrt")

    def picture(self, name: str, png: Path) -> None:
        from tensorboard.compat.proto.summary_pb2 import Summary

        image = Summary.Image(encoded_image_string=png.read_bytes())
        self.writer.file_writer.add_summary(
            Summary(value=[Summary.Value(tag=name, image=image)]), 0
        )

    def hparams(self, settings: Mapping[str, Any], metrics: Mapping[str, float]) -> None:
        # SummaryWriter.add_hparams would open a second run, in a folder of its own.
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb

        if self.folder:
            self.writer.file_writer.add_summary(hparams_pb(dict(settings)))
            self.scalars({f"result/{name}": value for name, value in metrics.items()}, 0)

    def close(self) -> None:
        if writer := self.__dict__.pop("writer", None):
            writer.close()
