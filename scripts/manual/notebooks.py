"""A MkDocs hook that gives each notebook a page, since a browser shows the file as raw JSON."""

import re
from pathlib import PurePosixPath

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

LINK_TO_NOTEBOOK = re.compile(r"(\]\([\w./-]+)\.ipynb(?=[)#])")
DOWNLOAD = "[Download this notebook]({name}), and open it in Jupyter to see its tables and figures."


def on_files(files: Files, config: MkDocsConfig) -> None:
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        path = PurePosixPath(notebook.src_uri)
        title, _, rest = _as_markdown(notebook.content_string).partition("\n")
        text = f"{title}\n\n{DOWNLOAD.format(name=path.name)}\n{rest}"
        files.append(File.generated(config, str(path.with_suffix(".md")), content=text))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Lead each link to the notebook's page. Only that page links to the file itself."""
    if files.get_file_from_path(page.file.src_uri.removesuffix(".md") + ".ipynb"):
        return markdown
    return LINK_TO_NOTEBOOK.sub(r"\1.md", markdown)


def _as_markdown(notebook: str) -> str:
    cells = nbformat.reads(notebook, as_version=4).cells
    return "\n\n".join(
        f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source
        for cell in cells
    )
