"""Published files, by pinned address and checksum."""

import hashlib
import logging
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pmtorch.core.errors import InputError, is_full_disk
from pmtorch.core.packages import imported

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 30
# Raise it when a data set changes what it prepares, so that older tables are not reused.
PREPARED_VERSION = 2


def github(repository: str, commit: str, folder: str) -> str:
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{folder}"


def cache_folder() -> Path:
    """Return PMTORCH_CACHE, or else the folder that the system sets aside for caches."""
    if given := os.environ.get("PMTORCH_CACHE"):
        return Path(given)
    if sys.platform == "win32":
        local = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
        return Path(local, "pmtorch", "pmtorch", "Cache")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual), "pmtorch")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_r_object(path: Path) -> Any:
    """The one object in an R data file."""
    import rdata

    with warnings.catch_warnings():
        # It warns of each R class that it keeps as plain numbers or a plain table.
        warnings.simplefilter("ignore", UserWarning)
        (content,) = rdata.read_rda(path).values()
    return content


def cached_table(stem: str, what: str, prepare: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Return the table that `prepare` makes, which is kept in the cache for next time."""
    path = cache_folder() / "prepared" / f"{stem}-{PREPARED_VERSION}.parquet"
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        log.info("Preparing %s. This is done once, and may take half a minute.", what)
    table = prepare()
    partial = path.with_suffix(f".{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_parquet(partial)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        log.warning("Could not keep it (%s). Set PMTORCH_CACHE to a writable folder.", error)
    return table


@dataclass(frozen=True)
class Source:
    """Files under one `address`, kept in one `folder` of PMTORCH_DATA or of the cache."""

    folder: str
    address: str
    sha256: Mapping[str, str]

    def fetch(self) -> Path:
        """The folder that holds every file, each checked against its SHA-256."""
        given = os.environ.get("PMTORCH_DATA")
        folder = (Path(given) if given else cache_folder()) / self.folder
        for name, checksum in self.sha256.items():
            path = folder / name
            if not path.exists():
                if given:
                    raise self._unavailable(f"PMTORCH_DATA is set, but {path} is missing.", folder)
                self._download(name, folder)
            elif _sha256(path) != checksum:
                raise InputError(
                    f"{path} is not the published file: its SHA-256 differs. "
                    f"Replace it with {self.address}/{name}"
                )
        return folder

    def prepared(self, name: str, prepare: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
        """The table that `prepare` makes of the file `name`, kept in the cache for next time."""
        source = self.fetch() / name
        stem = f"{self.folder}-{source.stem}-{self.sha256[name][:8]}"
        return cached_table(stem, name, lambda: prepare(source))

    def _download(self, name: str, folder: Path) -> None:
        address, path = f"{self.address}/{name}", folder / name
        pooch = imported("pooch", f"Downloading {name}")
        log.info("Downloading %s", address)
        pooch.get_logger().setLevel(logging.WARNING)
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
        try:
            pooch.retrieve(address, self.sha256[name], path.name, path.parent, None, downloader)
        except OSError as error:
            if is_full_disk(error):
                raise InputError(
                    f"Cannot write {path}: {error.strerror}. Free some space there, or set "
                    "PMTORCH_CACHE to a folder on another disk."
                ) from None
            cause = f"Could not download {name} ({type(error).__name__})."
            raise self._unavailable(cause, folder) from None
        except ValueError:
            cause = f"The download of {name} did not match its SHA-256, and was discarded."
            raise self._unavailable(cause, folder) from None

    def _unavailable(self, cause: str, folder: Path) -> InputError:
        missing = [name for name in self.sha256 if not (folder / name).exists()]
        lines = "".join(f"\n  {self.address}/{name}\n    as {folder / name}" for name in missing)
        return InputError(f"{cause} Save these files in {folder} and try again:{lines}")
