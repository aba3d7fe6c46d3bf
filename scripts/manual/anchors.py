"""A MkDocs hook that gives headings the anchors that GitHub gives them, so one link serves both."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from mkdocs.config.defaults import MkDocsConfig


def on_page_markdown(markdown: str, config: MkDocsConfig, **_: Any) -> None:
    config.mdx_configs["toc"]["slugify"] = anchors_of_a_page()


def anchors_of_a_page() -> Callable[..., str]:
    """Return a function that gives each heading in turn its anchor, and numbers any repeats."""
    earlier: Counter[str] = Counter()

    def anchor(heading: str, separator: str = "-") -> str:
        plain = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)
        repeats = earlier[plain]
        earlier[plain] += 1
        return f"{plain}-{repeats}" if repeats else plain

    return anchor
