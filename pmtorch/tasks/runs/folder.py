"""Output folders, which appear whole or not at all."""

import json
import logging
import math
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pmtorch.core.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
# Written last: a folder without it is no result.
MARKER = "pmtorch.json"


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
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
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
def staged(out: Path, kind: str, overwrite: bool) -> Iterator[Path]:
    """A folder to write in, which becomes `out` when all has gone well."""
    require_free(out, kind, overwrite)
    final = out.resolve()
    stage = final.with_name(f"{final.name}.partial-{secrets.token_hex(3)}")
    try:
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to out={out}: {error.strerror}. Choose another.") from None
    try:
        yield stage
        require_free(out, kind, overwrite)
    except BaseException:
        if any(stage.glob("*.ckpt")):
            log.warning("The fit is unfinished. To go on, add inference.resume=%s", stage)
        else:
            shutil.rmtree(stage, ignore_errors=True)
        raise
    write_marker(stage, kind)
    if final.exists():
        _replace(final, stage)
    else:
        stage.rename(final)


def empty(out: Path, kind: str, overwrite: bool) -> None:
    """Make room in `out` for results that arrive one by one."""
    require_free(out, kind, overwrite)
    if out.exists():
        _remove(out, set())


def _remove(folder: Path, names: set[str]) -> None:
    """The marker first, then the results that it lists, and `names`. A user's own files stay."""
    marker = read_marker(folder)
    (folder / MARKER).unlink(missing_ok=True)
    for path in folder.iterdir():
        if path.name in names or (marker and path.name in marker["files"]):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def _replace(final: Path, stage: Path) -> None:
    """Entry by entry, with the marker in last."""
    _remove(final, {path.name for path in stage.iterdir()})
    for path in sorted(stage.iterdir(), key=lambda path: path.name == MARKER):
        path.rename(final / path.name)
    stage.rmdir()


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
