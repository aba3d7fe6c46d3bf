"""Run the gallery's examples as they are written, and remake their pictures and printed output.

python scripts/gallery.py                  all of docs/gallery/
python scripts/gallery.py trend sources    only trend.md and sources.md

The code of the page NAME.md saves its picture as NAME.png. If the page starts TensorBoard instead,
the picture is a screenshot of what the page says to "tick only"; that needs playwright and an
installed Chromium. What the code prints replaces the page's block of text.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

# So that the pages are those of this checkout, wherever pmtorch is installed from.
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from scripts.check_docs import GALLERY, run, steps

EXAMPLES = {page.stem: page for page in GALLERY if page.stem != "index"}
PRINTED_BLOCK = re.compile(r"(?<=```text\n).*?(?=```)", re.S)
TENSORBOARD = re.compile(r"^tensorboard --logdir (\S+)", re.M)
TICKED = re.compile(r"tick only .*?\.\s", re.S)
WINDOW = {"width": 1200, "height": 1150}  # in a shorter window, TensorBoard cuts its plot off
LINE_WIDTH = 92
MOST_PIXELS = (960, 860)
MOST_BYTES = 60_000
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


def remake(page: Path) -> None:
    """Run a page's code in an empty folder, and replace its picture and its printed output."""
    text = page.read_text("utf-8")
    picture = page.with_suffix(".png")
    environment = dict(os.environ)
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with TemporaryDirectory(prefix="pmtorch-gallery-") as folder, chdir(folder):
        printed = "".join(shown_output(run(step, page, environment)) for step in steps(page))
        if command := TENSORBOARD.search(text):
            with tensorboard(command[1]) as address:
                ticked = re.findall(r"`(.+?)`", TICKED.search(text)[0])
                screenshot(address, ticked, Path(picture.name))
        shrink(Path(picture.name), picture)
    text = page.read_text("utf-8")  # again, as its prose may have been edited meanwhile
    page.write_text(PRINTED_BLOCK.sub(lambda _: printed, text, count=1), "utf-8")


def shown_output(ran: subprocess.CompletedProcess[str]) -> str:
    """Return each warning of a program once, and then what it printed."""
    # The rest of stderr tells of progress and downloads, which differ from run to run.
    warnings = dict.fromkeys(re.findall(r"\w+Warning: .*", ran.stderr))
    lines = [textwrap.fill(warning, LINE_WIDTH, subsequent_indent="    ") for warning in warnings]
    lines += [line.rstrip() for line in ran.stdout.splitlines()]
    return "".join(f"{line}\n" for line in lines)


def shrink(source: Path, target: Path) -> None:
    """Write a picture at a page's width, with as many colours as a small file can hold."""
    with Image.open(source) as original:
        picture = original.convert("RGB")
    picture.thumbnail(MOST_PIXELS, Image.Resampling.LANCZOS)
    for colours in (128, 96, 64, 48, 32):
        reduced = picture.quantize(colours, Image.Quantize.FASTOCTREE)
        # The background is averaged with the colours near it, and would show as grey on a page.
        reduced.putpalette([255 if level > 251 else level for level in reduced.getpalette()])
        reduced.save(target, optimize=True)
        if target.stat().st_size <= MOST_BYTES:
            return
    raise SystemExit(f"{target} is over {MOST_BYTES:,} bytes. Draw a smaller or plainer figure.")


@contextmanager
def tensorboard(logdir: str) -> Iterator[str]:
    """Serve a folder's runs to this machine alone, on a free port, and yield the address."""
    command = [sys.executable, "-m", "tensorboard.main", "--logdir", logdir]
    command += ["--host", "127.0.0.1", "--port", "0", "--load_fast", "false"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            said = ""
            for line in server.stderr:
                said += line
                if address := re.search(r"http://127\.0\.0\.1:\d+/", line):
                    yield address[0]
                    return
            raise SystemExit(f"TensorBoard did not start:\n{said}")
        finally:
            server.terminate()


def screenshot(address: str, ticked: list[str], target: Path) -> None:
    """Save a picture of TensorBoard's parallel coordinates, for these settings and metrics."""
    from playwright.sync_api import sync_playwright  # no other example needs it

    installed = [path for name in BROWSERS if (path := shutil.which(name))]
    if not installed:
        raise SystemExit(f"TensorBoard's picture needs a browser: one of {', '.join(BROWSERS)}.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed[0])
        tab = browser.new_page(viewport=WINDOW)
        tab.set_default_timeout(120_000)
        tab.route(lambda url: not url.startswith(address), lambda route: route.abort())
        tab.goto(f"{address}#hparams")
        tab.locator("tf-hparams-table-view tbody tr").first.wait_for()
        boxes = tab.locator(".hparam-checkbox, .metric-checkbox")
        for box in boxes.and_(tab.get_by_role("checkbox", checked=True)).element_handles():
            box.click()
        for name in ticked:
            boxes.get_by_text(name, exact=True).click()
        tab.get_by_text("PARALLEL COORDINATES VIEW").click()
        plot = tab.locator("tf-hparams-parallel-coords-plot")
        plot.get_by_text(ticked[-1]).wait_for()
        tab.wait_for_timeout(2000)  # the ticks and tabs are animated
        tab.screenshot(path=target)


def main() -> None:
    """Remake the examples that the command line names, or else all of them."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXAMPLES))
    names = parser.parse_args().names or list(EXAMPLES)
    for name in names:
        if name not in EXAMPLES:
            parser.error(f"There is no example {name}. Choose from {', '.join(EXAMPLES)}.")
    for name in names:
        started = time.monotonic()
        try:
            remake(EXAMPLES[name])
        except subprocess.CalledProcessError as error:
            raise SystemExit(f"{error.stderr}\nThe example {name} failed.") from None
        print(f"{time.monotonic() - started:4.0f} s  {name}", flush=True)


if __name__ == "__main__":
    main()
