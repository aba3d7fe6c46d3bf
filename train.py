"""Fit a model: python train.py model=m3. The same as `pmtorch train`."""

import sys

from pmtorch.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
