"""One job of a sweep, which gives its config on standard input."""

import json
import sys

from pmtorch.cli.commands import run
from pmtorch.cli.main import guarded

if __name__ == "__main__":
    sys.exit(guarded(lambda: run("train", json.load(sys.stdin))))
