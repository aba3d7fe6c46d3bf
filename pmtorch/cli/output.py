"""What commands share: their folder, and their last words."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pmtorch.core.config import Config
from pmtorch.core.network import Network
from pmtorch.report.page import cells
from pmtorch.tasks.runs.folder import default_out, staged
from pmtorch.tasks.runs.setting import Common, choose_device, seeded
from pmtorch.tasks.runs.storage import save_config


@contextmanager
def output(config: Config, kind: str, label: str | None = None) -> Iterator[Path]:
    """Check the common settings, seed, and give a folder that becomes `out` on success."""
    common = Common.of(config)
    choose_device(common.device)
    out = Path(common.out).expanduser() if common.out else default_out(label or kind)
    with staged(out, kind, common.overwrite) as folder, seeded(common.seed):
        save_config(config, folder)
        yield folder
    print(f"\nFiles:  {out}\nReport: {out / 'report.html'}")


def show_table(table: pd.DataFrame, rows: int = 30) -> None:
    print(
        f"\n{pd.DataFrame(cells(table.head(rows)), columns=table.columns).to_string(index=False)}"
    )
    if len(table) > rows:
        print(f"... and {len(table) - rows:,} more rows")


def show_remarks(network: Network, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    simulated = ["The data are simulated."] if network.simulated else []
    lines = [f"Note: {note}" for note in (*notes, *simulated)]
    lines += [f"WARNING: {warning}" for warning in warnings]
    if lines:
        print("", *lines, sep="\n")
