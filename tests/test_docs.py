"""The manual against the product. scripts/check_docs.py runs its commands for real."""

import re
from pathlib import Path

import pytest

from scripts.check_docs import PAGES, Step, dry_run, steps
from scripts.manual.anchors import anchors_of_a_page

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_every_command_composes(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for step in dict.fromkeys(steps(page)):
        print(step.label)
        if step.kind in ("sh", "python"):
            dry_run(step)
        else:
            Path(step.kind).write_text(step.text, "utf-8")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("pmtorch trian model=m3", "no command"),
        ("pmtorch predict run=A horizn=3", "no setting horizn"),
        ("python train.py model=kriging model.trend=5", "trend"),
        ("python experiments/aurina2025.py recovry", "recovry"),
    ],
)
def test_a_wrong_command_would_be_noticed(command, message, tmp_path):
    (page := tmp_path / "page.md").write_text(f"Run `{command}`.\n```sh\n{command}  # so\n```\n")
    assert list(steps(page)) == 2 * [Step("sh", command)]
    with pytest.raises(Exception, match=message):
        dry_run(Step("sh", command))


@each_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in map(anchors_of_a_page(), headings), link
