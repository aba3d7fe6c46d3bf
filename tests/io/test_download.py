"""Downloads, from a server that the test runs on the loopback address."""

import hashlib
import sys
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import pandas as pd
import pooch
import pytest
import requests

from pmtorch.core.errors import InputError
from pmtorch.io.download import Source, cache_folder
from pmtorch.io.sets import emilia

FILES = {"a.csv": b"x\n1\n", "deep/b.csv": b"x\n2\n"}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("PMTORCH_DATA", raising=False)
    monkeypatch.setenv("PMTORCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def served(tmp_path, cache):
    """A source, and the paths that its server has been asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    (tmp_path / "site" / "deep").mkdir(parents=True)
    for name, content in FILES.items():
        (tmp_path / "site" / name).write_bytes(content)
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        checksums = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
        yield Source("site", f"http://127.0.0.1:{server.server_port}", checksums), asked
        server.shutdown()


def test_each_file_is_downloaded_once(served, cache):
    source, asked = served
    assert source.fetch() == source.fetch() == cache / "site"
    assert {name: (cache / "site" / name).read_bytes() for name in FILES} == FILES
    assert asked == ["/a.csv", "/deep/b.csv"]


def test_a_wrong_download_is_discarded(served, cache):
    with pytest.raises(InputError, match=r"a.csv did not match its SHA-256"):
        replace(served[0], sha256={"a.csv": "0" * 64}).fetch()
    assert not list((cache / "site").iterdir())


def test_a_file_that_is_gone(served):
    with pytest.raises(InputError, match=r"Could not download gone.csv"):
        replace(served[0], sha256={"gone.csv": "0" * 64}).fetch()


def test_a_changed_copy_is_refused(served):
    source, _ = served
    (source.fetch() / "a.csv").write_text("edited")
    with pytest.raises(InputError, match=rf"not the published file.*{source.address}/a.csv"):
        source.fetch()


def test_a_given_folder_is_read_and_never_filled(served, tmp_path, monkeypatch):
    source, asked = served
    monkeypatch.setenv("PMTORCH_DATA", str(tmp_path))
    assert source.fetch() == tmp_path / "site"
    (tmp_path / "site" / "a.csv").unlink()
    with pytest.raises(InputError, match=r"PMTORCH_DATA is set, but .*a.csv is missing"):
        source.fetch()
    assert not asked


def test_a_prepared_table_is_kept_and_remade_if_damaged(served, cache):
    source, prepared = served[0], []

    def prepare(path):
        prepared.append(path)
        return pd.read_csv(path)

    assert source.prepared("a.csv", prepare).equals(source.prepared("a.csv", prepare))
    assert len(prepared) == 1
    next((cache / "prepared").iterdir()).write_text("damaged")
    assert source.prepared("a.csv", prepare)["x"].tolist() == [1]


def test_without_a_network_the_error_says_what_to_put_where(cache, named, monkeypatch):
    def offline(*_, **__):
        raise requests.ConnectionError

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", offline)
    with pytest.raises(InputError) as caught:
        named("emilia")
    assert f"Save these files in {cache / 'emilia'}" in str(caught.value)
    for name in emilia.SOURCE.sha256:
        assert f"{emilia.SOURCE.address}/{name}" in str(caught.value)


def test_the_cache_is_where_pooch_would_have_it(monkeypatch):
    monkeypatch.delenv("PMTORCH_CACHE")
    assert cache_folder() == pooch.os_cache("pmtorch")


def test_only_a_download_needs_pooch(served, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(InputError, match="pip install pooch"):
        served[0].fetch()
    monkeypatch.setenv("PMTORCH_DATA", str(tmp_path))
    assert served[0].fetch() == tmp_path / "site"
