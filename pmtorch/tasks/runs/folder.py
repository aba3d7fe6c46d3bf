"""Output folders, which appear whole or not at all."""

import errno
import json
import logging
import math
import os
import secrets
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pmtorch.core.errors import InputError, is_full_disk
from pmtorch.tasks.runs.swapping import behind_a_stand_in, delete, link_or_copy, uninterrupted

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
# Written last: a folder without it is no result.
MARKER = "pmtorch.json"
PARTIAL = ".partial-"
# Within a folder, the whole new result that is taking the old one's place.
INCOMING = ".pmtorch-incoming"
ANOTHER_OUT = "choose an out= on another disk"
KEPT = (
    "The fit is kept in {}, without its report. Every command takes that as run=, and "
    "pmtorch.load(FOLDER).save(OUT) writes it in full."
)

# For each stage that is being written, what `if_unsaved` was told.
_essentials: dict[Path, Callable[[Path], None] | None] = {}


def default_out(label: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    path = Path("runs", stem)
    return path.with_name(f"{stem}-{secrets.token_hex(2)}") if path.exists() else path


def read_marker(folder: Path) -> dict[str, Any] | None:
    try:
        marker = json.loads((folder / MARKER).read_text())
    except (OSError, ValueError):
        return None
    return marker if isinstance(marker, dict) and {"kind", "files"} <= set(marker) else None


def write_marker(folder: Path, kind: str, files: list[str] | None = None) -> None:
    files = files or sorted(path.name for path in folder.iterdir() if path.name != MARKER)
    marker = {"format": FORMAT_VERSION, "kind": kind, "pmtorch": version("pmtorch"), "files": files}
    write_json(marker, folder / MARKER)


def require_free(out: Path, kind: str, overwrite: bool) -> None:
    finish_replacing(out)
    if not out.exists():
        return
    if out.is_dir() and all(path.name.startswith(PARTIAL) for path in out.iterdir()):
        return
    marker = read_marker(out)
    if marker is None:
        raise InputError(
            f"out={out} holds files that are no finished pmtorch result, and pmtorch never "
            "replaces those. Choose another out=."
        )
    if marker["kind"] != kind:
        raise InputError(
            f"out={out} holds the results of {marker['kind']}. "
            f"Choose another folder, such as out={out / kind}"
        )
    if not overwrite:
        raise InputError(f"out={out} already holds results. Choose another, or add overwrite=true.")


@contextmanager
def writing(place: str, otherwise: str = ANOTHER_OUT) -> Iterator[None]:
    """Explain a write that fails for want of room, whichever library made it."""
    try:
        yield
    except OSError as error:
        if not is_full_disk(error):
            raise
        raise InputError(_cannot_write(place, error, otherwise)) from None


def _cannot_write(place: str, error: BaseException, otherwise: str) -> str:
    cause = os.strerror(getattr(error, "errno", None) or errno.ENOSPC)
    return f"Cannot write to {place}: {cause}. Free some space there, or {otherwise}."


def if_unsaved(stage: Path, write: Callable[[Path], None]) -> None:
    """Say how to write the least that is worth keeping, should this stage not be finished."""
    if stage in _essentials:
        _essentials[stage] = write


@contextmanager
def staged(out: Path, kind: str, overwrite: bool) -> Iterator[Path]:
    """Give a folder to write in, which becomes `out` when all has gone well."""
    stage = _new_stage(out, kind, overwrite)
    final = out.resolve()
    _essentials[stage] = None
    try:
        yield stage
        write_marker(stage, kind)
    except BaseException as error:
        write = _essentials[stage] if isinstance(error, Exception) else None
        kept = _rescued(stage, final, kind, write) if write else None
        if kept:
            shutil.rmtree(stage, ignore_errors=True)
        else:
            _abandon(stage)
        if not is_full_disk(error):
            if kept:
                log.warning(KEPT.format(kept))
            raise
        sentences = [_cannot_write(f"out={out}", error, ANOTHER_OUT)]
        if read_marker(final):
            sentences.append("The earlier result there is whole.")
        if kept:
            sentences.append(KEPT.format(kept))
        raise InputError(" ".join(sentences)) from None
    finally:
        del _essentials[stage]
    try:
        require_free(out, kind, overwrite)
        _put_in_place(stage, final)
    except (InputError, OSError) as error:
        if not stage.exists():
            raise InputError(f"Cannot replace out={out}: {error}. Choose another.") from None
        cause = str(error) if isinstance(error, InputError) else f"Cannot fill out={out}: {error}."
        raise InputError(f"{cause} The new result is kept in {stage}.") from None


def _new_stage(out: Path, kind: str, overwrite: bool) -> Path:
    name = f"{PARTIAL}{secrets.token_hex(3)}"
    try:
        require_free(out, kind, overwrite)
        final = out.resolve()
        stage = final.parent / f"{final.name}{name}"
        if final.exists() and not os.access(final, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        # Nothing can be renamed into a mounted folder from beside it.
        if final.exists() and (os.path.ismount(final) or not os.access(final.parent, os.W_OK)):
            stage = final / name
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to out={out}: {error.strerror}. Choose another.") from None
    return stage


def _abandon(stage: Path) -> None:
    # A checkpoint is an archive, unless a full disk cut it short.
    if any(map(zipfile.is_zipfile, stage.glob("*.ckpt"))):
        log.warning("The fit is unfinished. To go on, add inference.resume=%s", stage)
    else:
        shutil.rmtree(stage, ignore_errors=True)


def _rescued(stage: Path, final: Path, kind: str, write: Callable[[Path], None]) -> Path | None:
    """Write the essentials beside `final`, in the room that the stage took, or on another disk."""
    for path in stage.iterdir():
        if path.suffix != ".ckpt":
            delete(path)
    for parent in (final.parent, None):  # None is the folder for temporary files
        folder = None
        try:
            folder = Path(tempfile.mkdtemp(prefix=f"{final.name}.kept-", dir=parent))
            write(folder)
            write_marker(folder, kind)
            return folder
        except Exception:  # the first error is the one to report
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
    return None


def _put_in_place(stage: Path, final: Path) -> None:
    """Make a whole result the one in `final`. A user's own files there stay."""
    if not final.exists():
        stage.rename(final)
        return
    with uninterrupted(), behind_a_stand_in(final) as folder:
        stage.rename(folder / INCOMING)
        finish_replacing(folder)


def finish_replacing(folder: Path) -> None:
    """Move in the new result that waits in a folder, if one does.

    It may be stopped at any step and run again, as both markers go last: the old one is there
    only while nothing new has come in, and the new one waits until all the rest has.
    """
    incoming = folder / INCOMING
    if not incoming.is_dir() or incoming.is_symlink():
        return
    if (incoming / MARKER).exists():
        for path in _results(folder):
            delete(path)
        for path in sorted(incoming.iterdir(), key=lambda path: path.name == MARKER):
            delete(folder / path.name)
            path.rename(folder / path.name)
    shutil.rmtree(incoming)


def _results(folder: Path) -> list[Path]:
    """List the entries that a folder's marker names, and last the marker."""
    if (marker := read_marker(folder)) is None:
        return []
    return [*(path for path in folder.iterdir() if path.name in marker["files"]), folder / MARKER]


def empty(out: Path, kind: str, overwrite: bool) -> Path | None:
    """Make room in `out` for results that arrive one by one, and return where the old ones went."""
    stage = _new_stage(out, kind, overwrite)
    try:
        for path in _results(out):
            link_or_copy(path, stage / path.name)
    except BaseException:
        shutil.rmtree(stage, ignore_errors=True)
        raise
    if not any(stage.iterdir()):
        stage.rmdir()
        return None
    previous = stage.with_name(".previous-".join(stage.name.rsplit(PARTIAL, 1)))
    with uninterrupted():
        stage.rename(previous)
        for path in reversed(_results(out)):
            delete(path)
    log.info("The earlier results are kept in %s.", previous)
    return previous


@contextmanager
def emptied(out: Path, kind: str, overwrite: bool) -> Iterator[None]:
    """Empty `out` for a while. If no new result comes of it, the old one is put back."""
    with writing(f"out={out}"):
        previous = empty(out, kind, overwrite)
        finished = False
        try:
            yield
            finished = True
        finally:
            if previous and read_marker(out) is None:
                _put_in_place(previous, out.resolve())
                log.info("The earlier results are back in %s.", out)
            elif previous and finished:
                shutil.rmtree(previous)


def write_json(values: Any, path: Path) -> None:
    text = json.dumps(_strict(values), indent=2, ensure_ascii=False, default=str)
    path.write_text(text + "\n", encoding="utf-8")


def _strict(value: Any) -> Any:
    """JSON has no NaN and no NumPy."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
