"""The manual as a site: it builds without a warning, and needs nothing but its own files."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from lxml import html
from playwright.sync_api import expect, sync_playwright

from tests.report.browser import DESK, installed_browser

ROOT = Path(__file__).parent.parent
README = """\
# Front

<img src="docs/map.png" alt="A map">

| Figure | Method |
|---|---|
| **2.1** | [Words](docs/words.md) |

| To | Read |
|---|---|
| **Start** | [Examples](docs/examples/index.md); [the notebook](docs/hour.ipynb) |
| **Look up** | |
| Words | [Words](docs/words.md) |

See the [licence](LICENSE).
"""
NOTEBOOK = nbformat.v4.new_notebook(
    cells=[
        nbformat.v4.new_markdown_cell("# An hour\n\nSee the [limits](words.md#limits)."),
        nbformat.v4.new_code_cell("print(1 < 2)"),
    ]
)
SMALL_MANUAL = {
    "README.md": README,
    "LICENSE": "All <b>yours</b>.\n```\n[sic](nowhere.md)\n",
    "conf/model/m1.yaml": "name: m1\n",
    "docs/map.png": "",
    "docs/hour.ipynb": nbformat.writes(NOTEBOOK),
    "docs/words.md": "# Words\n\n## `cell_km` & µg/m3\n\n## Limits\n\n## Limits\n",
    "docs/examples/index.md": "# Examples\n\n[Maps](maps.md), then [deaths](deaths.md).\n",
    "docs/examples/maps.md": "# Maps\n\n[Home](../../README.md#front), [settings](../../conf/)\n",
    "docs/examples/deaths.md": "# Deaths\n\n[Limits](../words.md#limits-1)\n",
}


def build(root, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def build_small(root, files):
    shutil.copy(ROOT / "mkdocs.yml", root)
    shutil.copytree(ROOT / "scripts/manual", root / "scripts/manual")
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    return build(root, root / "site")


def pages_of(site):
    return {path: html.parse(path).getroot() for path in site.rglob("*.html")}


def faults_of(site):
    """List each link or resource that the site lacks. Only a plain link may lead to the web."""
    pages = pages_of(site)
    anchors = {path: set(page.xpath("//@id")) for path, page in pages.items()}
    faults = []
    for path, page in pages.items():
        for element, _, link, _ in page.iterlinks():
            url = urlsplit(link)
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if url.scheme or url.netloc:
                is_sound = element.tag == "a" or url.scheme == "data"
            elif url.fragment:
                is_sound = unquote(url.fragment) in anchors.get(target, ())
            else:
                is_sound = target.is_file() and target.is_relative_to(site)
            if not is_sound:
                faults.append(f"{path.relative_to(site)}: {link}")
    for sheet in site.rglob("*.css"):
        faults += re.findall(r"""(?:url\(|@import)\s*["']?(?:https?:)?//[^)]*""", sheet.read_text())
    return faults


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site").resolve()
    built = build(ROOT, folder)
    assert built.returncode == 0, built.stderr
    return folder


def test_the_site_has_all_that_its_pages_ask_for(site):
    assert (site / "index.html").is_file()
    assert faults_of(site) == []


def test_the_reference_shows_no_internal_members_of_the_parts(site):
    shown = html.parse(site / "reference/parts.html").xpath(
        "//*[contains(@class, 'doc-heading')]/@id"
    )
    assert shown == re.findall(r"::: (\S+)", (ROOT / "docs/reference/parts.md").read_text("utf-8"))


@pytest.mark.skipif(not installed_browser(), reason="needs a browser on PATH")
def test_the_search_works_from_disk(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed_browser())
        page = browser.new_page(viewport=DESK, offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((site / "reference/index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("IsotropicKernel")
        found = page.locator(".md-search-result__link[href$='#pmtorch.parts.IsotropicKernel']")
        expect(found).to_have_count(1, timeout=60_000)
    assert [url for url in requests if not url.startswith((site.as_uri(), "blob:"))] == []


def test_a_missing_or_outside_resource_would_be_noticed(tmp_path):
    links = ["#gone", "gone.html", "https://example.invalid/font.css"]
    page = '<a href="{}">.</a><a href="{}">.</a><link rel="stylesheet" href="{}">'.format(*links)
    (tmp_path / "index.html").write_text(page)
    assert faults_of(tmp_path.resolve()) == [f"index.html: {link}" for link in links]


def test_the_site_follows_the_readme_and_the_repository(tmp_path):
    built = build_small(tmp_path, SMALL_MANUAL)
    assert built.returncode == 0, built.stderr
    site = (tmp_path / "site").resolve()
    assert faults_of(site) == []
    pages = pages_of(site)
    listed = pages[site / "index.html"].xpath("//nav[@aria-label='Navigation']//li//a/@href")
    examples = [f"examples/{name}.html" for name in ("index", "maps", "deaths")]
    assert listed == ["index.html", *examples, "hour.html", "words.html"]
    assert "hour.ipynb" not in pages[site / "index.html"].xpath("//a/@href")
    assert "hour.ipynb" in pages[site / "hour.html"].xpath("//a/@href")
    assert "print(1 < 2)" in pages[site / "hour.html"].text_content()
    assert pages[site / "words.html"].xpath("//h2/@id") == ["cell_km--µgm3", "limits", "limits-1"]
    assert SMALL_MANUAL["LICENSE"] in pages[site / "source/LICENSE.html"].text_content()
    assert "name: m1" in pages[site / "source/conf/model/m1.yaml.html"].text_content()


def test_a_broken_link_or_an_unlisted_page_fails_the_build(tmp_path):
    words = "# Words\n\n## Limits\n\n[Code](../gone.py)\n"
    built = build_small(tmp_path, SMALL_MANUAL | {"docs/words.md": words, "docs/new.md": "# New\n"})
    assert "Aborted with 3 warnings" in built.stdout + built.stderr
    for fault in ("#limits-1", "../gone.py", "new.md"):
        assert fault in built.stderr
