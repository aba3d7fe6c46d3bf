"""Archives, folders and workbooks; and damaged files of every layout."""

import gzip
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from pmtorch.core.errors import InputError
from pmtorch.io.text import containers, formats
from tests.io.downloads import DOWNLOADS, save, workbook, zipped

A = "station,date,pm10\nA,01/02/2018,5\n"
B = "station,date,pm10\nB,13/02/2018,6\n"
STATIONS = "station,lon,lat\nA,10,44\nB,11,45\n"
LIMIT = 20_000_000


def test_an_archive_is_read_whole_and_nothing_is_written(load_files, write, tmp_path, counted):
    files = {"../../a.csv": A, "/b.zip": zipped({"b.csv.gz": gzip.compress(B.encode())})}
    files |= {"sites.csv": STATIONS, "README.txt": "Hello", "notes.pdf": "%PDF", "c.csv": ""}
    (tmp_path / "x/y").mkdir(parents=True)
    path = write(zipped(files), "x/y/all.zip")
    network = load_files(path)
    # The second file's 13th shows that the first has the day first.
    assert network.readings["A"].first_valid_index().month == 2
    assert (network.n_observations, counted(network, "hold no table")) == (2, 3)
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
    assert load_files(f"{path}:b.*", stations=f"{path}:sites.csv").n_observations == 1


def test_an_error_names_the_file_within(load_files, write):
    path = write(zipped({"a.csv": A, "b.csv": B + "B,14/02/2018,high\n"}), "all.zip")
    with pytest.raises(InputError, match=r'all.zip:b.csv, row 3: pm10 is "high"'):
        load_files(path, stations=write(STATIONS))


def test_two_versions_of_a_sheet_are_not_averaged(load_files, write):
    sheets = {
        name: [["station", "date", "pm10"], ["A", "2018-01-01", value]]
        for name, value in (("raw", 9), ("validated", 5))
    }
    path, stations = write(workbook(sheets), "both.xlsx"), write(STATIONS)
    with pytest.raises(InputError, match=r"several sheets.*both.xlsx:raw"):
        load_files(path, stations=stations)
    assert load_files(f"{path}:validated", stations=stations).readings["A"].item() == 5


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)} if depth > 1 else {"a.csv": A})


def understated(archive):
    """With 100 bytes as the unpacked size of its one file."""
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", 100) + archive[at + 4 :]


def large(share):
    return b"1" * int(share * LIMIT)


BOMBS = {
    "one file": (lambda: zipped({"a.csv": large(1.1)}), "too large"),
    "many files": (lambda: zipped({f"{n}.csv": large(0.4) for n in range(3)}), "too large"),
    "inner archives": (
        lambda: zipped({f"{n}.zip": zipped({"a.csv": large(0.6)}) for n in range(2)}),
        "too large",
    ),
    "inner gzip": (lambda: zipped({"a.csv.gz": gzip.compress(large(1.1))}), "too large"),
    "gzip in parts": (lambda: gzip.compress(large(0.1)) * 11, "too large"),
    "false size": (lambda: understated(zipped({"a.csv": large(1.1)})), "damaged"),
    "deep": (lambda: nested(30), "nested 3 deep"),
    "countless": (lambda: zipped({f"{n}.csv": A for n in range(51)}), "more than 50 files"),
    "bzip2": (lambda: zipped({"a.csv": A}, zipfile.ZIP_BZIP2), "unusual way"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_an_archive_past_a_limit_is_refused_unread(load_files, write, monkeypatch, name):
    monkeypatch.setattr(formats, "MAX_BYTES", LIMIT)
    monkeypatch.setattr(containers, "MAX_MEMBERS", 50)
    make, cause = BOMBS[name]
    path = write(make(), "large.zip")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"large.zip.*{cause}"):
            load_files(path)
        assert tracemalloc.get_traced_memory()[1] < LIMIT / 3
    finally:
        tracemalloc.stop()


ODD = '"|,|;|\n|\t||-|0|1e999|24:00|99:99|+25:00|2021-02-30|00000000|<|+|date|H01|é|²|٣|\x00'
ODD = [text.encode() for text in ODD.split("|")]


def damaged(data, rng):
    """With a few runs of bytes dropped, repeated or replaced, mostly near the header."""
    for _ in range(rng.integers(1, 4)):
        at = int(len(data) * rng.random() ** rng.choice([1, 5]))
        end = at + int(rng.choice([0, 1, 3, 12, 60, 10**6], p=[0.3, 0.3, 0.2, 0.1, 0.05, 0.05]))
        middle = [b"", 2 * data[at:end], rng.bytes(1), *[ODD[rng.integers(len(ODD))]] * 3]
        data = data[:at] + middle[rng.integers(len(middle))] + data[end:]
    return data


def fuzz(name, rounds, seed, folder, load):
    files, rng = DOWNLOADS[name](), np.random.default_rng([seed, *name.encode()])
    for _ in range(rounds):
        file = list(files)[int(len(files) * rng.random() ** 2)]
        data = files[file] if isinstance(files[file], bytes) else files[file].encode()
        try:
            yield load(**save(files | {file: damaged(data, rng)}, folder))
        except InputError as error:
            yield error


@pytest.mark.parametrize("name", DOWNLOADS)
def test_damaged_files_give_a_result_or_an_error_that_names_them(name, tmp_path, load_files):
    for outcome in fuzz(name, 4, 0, tmp_path, load_files):
        if isinstance(outcome, InputError):
            assert str(tmp_path) in str(outcome)
        else:
            assert (outcome.readings.stack().dropna() > 0).all()
