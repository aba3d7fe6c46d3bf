"""A MkDocs hook that brings into the site what lies outside docs/.

README.md becomes the front page. Each other file or folder that a page links to gets a page under
source/, so that a link that works in the repository works on the site too.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

# The path of a Markdown link or of an HTML picture, without its anchor.
TARGET = re.compile(r'(?:(?<=\]\()|(?<=src="))[\w.][\w./-]*(?=[)#"])')
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"
LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}


def on_files(files: Files, config: MkDocsConfig) -> None:
    root = _root(config)
    readme = (root / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme))
    linked = set()
    for page in files.documentation_pages():
        for target in TARGET.findall(page.content_string):
            path = _in_repository(target, page, root)
            if path and _on_site(path).startswith("source/"):
                linked.add(root / path)
    for source in sorted(linked.union(*map(_contents, linked))):
        path = source.relative_to(root).as_posix()
        text = f"{UNSEARCHED}# `{path}`\n\n{_shown(source)}"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, _on_site(path), content=text, inclusion=unlisted))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def moved(target: re.Match[str]) -> str:
        path = _in_repository(target[0], page.file, _root(config))
        if path is None:  # MkDocs reports it, if it is a link at all
            return target[0]
        return posixpath.relpath(_on_site(path), posixpath.dirname(page.file.src_uri) or ".")

    return markdown if page.file.src_uri.startswith("source/") else TARGET.sub(moved, markdown)


def _root(config: MkDocsConfig) -> Path:
    return Path(config.docs_dir).parent


def _in_repository(target: str, page: File, root: Path) -> str | None:
    """Return what a page's link leads to, from the repository's root, or None if nothing."""
    folder = "" if page.src_uri == "index.md" else posixpath.dirname(f"docs/{page.src_uri}")
    path = posixpath.normpath(posixpath.join(folder, target))
    return path if not path.startswith(".") and (root / path).exists() else None


def _on_site(path: str) -> str:
    if path == "README.md":
        return "index.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def _children(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__")))


def _contents(source: Path) -> Iterator[Path]:
    if source.is_dir():
        for child in _children(source):
            yield child
            yield from _contents(child)


def _shown(source: Path) -> str:
    """Return a folder as a list of links, and a file as a block of code."""
    if source.is_dir():
        return "".join(f"- [`{x.name}`]({source.name}/{x.name}.md)\n" for x in _children(source))
    fence = "`" * 8  # longer than any that the file itself holds
    language = LANGUAGES.get(source.suffix, "text")
    return f"{fence}{language}\n{source.read_text('utf-8')}\n{fence}\n"
