"""A MkDocs hook that lets the site's search work from disk, without a network.

The theme searches in a web worker, and browsers refuse to start a worker from a file:// address.
The theme's own remedy is a script from another host. Browsers do start a worker from text in
memory, so each page is given the worker's text instead.
"""

import json
from fnmatch import fnmatch

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

THEMES_WORKER = "assets/javascripts/workers/search.*.min.js"
SCRIPT = "assets/javascripts/search-from-disk.js"
# The search is the only worker that the theme starts.
WORKER_FROM_TEXT = """\
window.Worker = class extends Worker {
  constructor() {
    super(URL.createObjectURL(new Blob([%s], { type: "text/javascript" })));
  }
};
"""


def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]
    # The page for 404 and the sitemap are of use only to a server.
    config.theme.static_templates.clear()


def on_files(files: Files, config: MkDocsConfig) -> None:
    (worker,) = (file for file in files if fnmatch(file.src_uri, THEMES_WORKER))
    script = WORKER_FROM_TEXT % json.dumps(worker.content_string)
    files.append(File.generated(config, SCRIPT, content=script))
