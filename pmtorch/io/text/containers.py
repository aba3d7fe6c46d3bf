"""The files in a folder or a zip archive. An archive is measured first, and unpacked in memory."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from pmtorch.core.errors import InputError, some
from pmtorch.io.text import formats

ZIP = b"PK\x03\x04"
MAX_DEPTH = 2
MAX_MEMBERS = 100_000
# The others, such as bzip2, cannot be unpacked a little at a time.
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError)
TABLE_NAME = r"(?i).*\.((csv|tsv|txt|dat|tab|xls[xm]?|parquet|pq|zip)(\.gz)?|gz)"
NO_DATA = r"(?i)(.*/)?(\.[^./]|~\$|__MACOSX/|read_?me|leggimi|lisez_?moi|liesmich|licen[cs]e).*"


class Member(NamedTuple):
    name: str
    read: Callable[[], bytes]


def members(path: Path, pattern: str = "*") -> tuple[list[Member], list[str]]:
    """The files at `path` that may hold tables, and the names of the others."""
    found: list[Member] = []
    others: list[str] = []
    paths = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    for file in paths:
        if file != path and not _is_table(file.relative_to(path).as_posix()):
            others.append(file.name)
        elif (archive := _archive(file)) is None:
            found.append(Member(str(file), partial(formats.read_bytes, file)))
        else:
            found += _Survey(str(file), others).members(archive, f"{file}:")
    chosen = [one for one in found if _is_called(one.name, pattern)]
    if not chosen:
        held = some([Path(one.name).name.split(":")[-1] for one in found] + others) or "nothing"
        what = "no table" if pattern == "*" else f"no file {pattern}"
        raise InputError(f"{path} holds {what}, only {held}. Give CSV, xlsx or Parquet files.")
    return chosen, others


def _is_called(name: str, pattern: str) -> bool:
    ends = (name[mark.end() :] for mark in re.finditer(r"^|[:/\\]", name))
    return any(end == pattern or fnmatch(end, pattern) for end in ends)


def _is_table(name: str) -> bool:
    return bool(re.fullmatch(TABLE_NAME, name)) and not re.fullmatch(NO_DATA, name)


def _archive(path: Path) -> zipfile.ZipFile | None:
    """None for any other file, a workbook among them."""
    with formats.opened(path) as file:
        if file.read(2) != ZIP[:2] or file.read(2) not in (ZIP[2:], b"\x05\x06"):
            return None
    with _unpacking(str(path)), zipfile.ZipFile(path) as archive:
        if formats.is_workbook(archive):
            return None
    return zipfile.ZipFile(path)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*DAMAGE, ValueError, NotImplementedError):
        raise InputError(f"{name} is a damaged xlsx file or zip archive. Get it again.") from None


class _Survey:
    """Adds up an archive, those within it included, before any table is unpacked."""

    def __init__(self, name: str, others: list[str]) -> None:
        self.name, self.others, self.size, self.count = name, others, 0, 0

    def add(self, size: int, count: int = 0) -> None:
        self.size, self.count = self.size + size, self.count + count
        formats.check_size(self.name, self.size)
        if self.count > MAX_MEMBERS:
            raise InputError(f"{self.name} holds more than {MAX_MEMBERS:,} files. Split it.")

    def members(self, archive: zipfile.ZipFile, prefix: str, depth: int = 1) -> list[Member]:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        self.add(sum(entry.file_size for entry in entries), len(entries))
        if depth > MAX_DEPTH:
            raise InputError(
                f"{prefix[:-1]} is an archive nested {depth} deep, and the limit is {MAX_DEPTH}. "
                "Unpack the outer ones."
            )
        found = []
        for entry in entries:
            if _is_table(entry.filename):
                found += self._entry(archive, entry, prefix + entry.filename, depth)
            else:
                self.others.append(Path(entry.filename).name)
        return found

    def _entry(
        self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str, depth: int
    ) -> list[Member]:
        if entry.flag_bits & 1 or entry.compress_type not in METHODS:
            raise InputError(f"{name} is locked, or packed in an unusual way. Unpack it first.")
        with _unpacking(name):
            file = archive.open(entry)
            start = file.read(4)
            if start.startswith(formats.GZIP):
                file.seek(0)
                self.add(formats.gunzipped_size(file, formats.MAX_BYTES - self.size))
            elif start == ZIP:
                inner = zipfile.ZipFile(file)
                if not formats.is_workbook(inner):
                    return self.members(inner, f"{name}:", depth + 1)
                self.add(sum(part.file_size for part in inner.infolist()))
        return [Member(name, partial(_read, partial(archive.open, entry), entry.file_size, name))]


def _read(opener: Callable[[], IO[bytes]], size: int, name: str) -> bytes:
    # No more than the size that was counted, whatever the stream holds.
    with _unpacking(name), opener() as file:
        return formats.gunzipped(file.read(size + 1), name)
