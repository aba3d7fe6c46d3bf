"""The gallery's pages, and the script that remakes them. scripts/check_docs.py runs their code."""

import json
import re
import subprocess

import pytest
from PIL import Image

from scripts import gallery
from scripts.check_docs import ROOT, Step, steps

FOLDER = ROOT / "docs" / "gallery"
each_example = pytest.mark.parametrize("name", gallery.EXAMPLES)
PAGE = """\
# A question

```python
{code}
```

```text
stale
```

The rest stays.
"""


@each_example
def test_an_example_has_its_code_output_and_picture(name):
    page = gallery.EXAMPLES[name]
    text = page.read_text("utf-8")
    (program,) = steps(page)
    assert program.kind == "python"
    assert f'savefig("{name}.png"' in program.text or gallery.TENSORBOARD.search(text)
    assert not re.search(r"(from|import) pmtorch\.", program.text), "Use the public interface."
    (printed,) = gallery.PRINTED_BLOCK.findall(text)
    assert printed.strip()
    assert "NOT healthy" not in printed
    assert re.search(rf"!\[[^\]]+\]\({name}\.png\)", text)


@each_example
def test_the_index_has_the_question_and_a_thumbnail(name):
    index = (FOLDER / "index.md").read_text("utf-8")
    heading = gallery.EXAMPLES[name].read_text("utf-8").splitlines()[0]
    assert f"[{heading.removeprefix('# ')}]({name}.md)" in index
    assert f'src="{name}.png"' in index


def test_each_picture_is_small_and_has_a_page():
    pictures = [path for path in FOLDER.iterdir() if path.suffix != ".md"]
    assert {path.name for path in pictures} == {f"{name}.png" for name in gallery.EXAMPLES}
    for path in pictures:
        assert path.stat().st_size <= gallery.MOST_BYTES, path.name


def test_remaking_a_page_replaces_its_output_and_picture(tmp_path):
    code = r"""
import sys, warnings
from PIL import Image
Image.new("RGB", (1920, 600), "white").save("small.png")
print("Downloading", file=sys.stderr)
warnings.warn("Take care.")
warnings.warn("Take care.")
print(6 * 7, r"\1")
"""
    page = tmp_path / "small.md"
    page.write_text(PAGE.format(code=code), "utf-8")
    gallery.remake(page)
    expected = PAGE.format(code=code).replace("stale", "UserWarning: Take care.\n42 \\1")
    assert page.read_text("utf-8") == expected
    with Image.open(tmp_path / "small.png") as picture:
        assert picture.size == (960, 300)
        assert picture.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_a_page_whose_code_fails_is_left_as_it_was(tmp_path):
    page = tmp_path / "broken.md"
    text = PAGE.format(code="print(1)\nraise ValueError")
    page.write_text(text, "utf-8")
    with pytest.raises(subprocess.CalledProcessError):
        gallery.remake(page)
    assert page.read_text("utf-8") == text


def test_a_notebook_is_one_step_of_all_its_code(tmp_path):
    cells = [
        {"cell_type": "code", "source": ["a = 1\n", "b = 2"]},
        {"cell_type": "markdown", "source": ["Now add them."]},
        {"cell_type": "code", "source": "a + b"},
    ]
    notebook = tmp_path / "sum.ipynb"
    notebook.write_text(json.dumps({"cells": cells}), "utf-8")
    assert list(steps(notebook)) == [Step("notebook", "a = 1\nb = 2\na + b")]
