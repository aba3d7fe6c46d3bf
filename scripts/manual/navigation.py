"""A MkDocs hook that makes the site's navigation from the table of pages in README.md.

A row that starts in bold opens a section. A link to a folder's index.md brings in the pages of that
folder, in the order in which the index links to them. A page that is left out fails the build.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError

TABLE_OF_PAGES = re.compile(r"^\| To \| Read \|\n(?:\|.*\n)+", re.MULTILINE)
LINK_TO_DOCS = re.compile(r"\[([^\]]+)\]\(docs/([^)#]+)\)")
LINK_IN_FOLDER = re.compile(r"\]\(([\w-]+\.md)[#)]")


def on_config(config: MkDocsConfig) -> None:
    docs = Path(config.docs_dir)
    config.nav = navigation((docs.parent / "README.md").read_text("utf-8"), docs)


def navigation(readme: str, docs: Path) -> list[Any]:
    """Return the navigation as mkdocs.yml would write it."""
    table = TABLE_OF_PAGES.search(readme)
    if table is None:
        raise PluginError("README.md has no table of pages. It must start with | To | Read |.")
    sections: list[Any] = [{"Overview": "index.md"}]
    entries = sections
    for row in table[0].splitlines():
        if heading := re.match(r"\| *\*\*(.+?)\*\*", row):
            entries = []
            sections.append({heading[1]: entries})
        entries.extend(_entry(text, docs / path, docs) for text, path in LINK_TO_DOCS.findall(row))
    return sections


def _entry(link_text: str, file: Path, docs: Path) -> Any:
    """Return one entry. A page is named by its heading, and a notebook or a folder by its link."""
    path = file.relative_to(docs).as_posix()
    title = link_text[0].upper() + link_text[1:]
    if file.suffix == ".ipynb":
        return {title: path.removesuffix(".ipynb") + ".md"}
    if file.name != "index.md":
        return path
    names = dict.fromkeys([file.name, *LINK_IN_FOLDER.findall(file.read_text("utf-8"))])
    return {title: [file.with_name(name).relative_to(docs).as_posix() for name in names]}
