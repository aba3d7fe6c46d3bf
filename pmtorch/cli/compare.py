"""Rank fits to the same readings by leave-one-out density.

Examples:
  pmtorch compare 'runs=[runs/m1,runs/m2,runs/m3]'
  pmtorch compare 'runs=[runs/m3,runs/spacetime]' out=runs/ranking
"""

from pmtorch.cli.output import output, show_remarks, show_table
from pmtorch.core.config import Config
from pmtorch.core.errors import InputError
from pmtorch.report import comparison
from pmtorch.report.page import write_page
from pmtorch.tasks.comparison import compare
from pmtorch.tasks.runs.storage import load_run
from pmtorch.tasks.runs.tables import write_table


def run(config: Config) -> None:
    paths = config["runs"]
    if isinstance(paths, str):
        paths = [path.strip() for path in paths.strip("[]").split(",")]
    if not isinstance(paths, list):
        raise InputError("Name the runs in a list: runs=[A,B]")
    with output(config, "compare") as folder:
        runs = {str(path): load_run(str(path), config["device"]) for path in paths}
        table = compare(runs)
        network = next(iter(runs.values())).network
        write_table(table, folder / "comparison.csv")
        write_page(
            folder, f"Models of {network.name} compared", network, comparison.sections(table)
        )
        show_table(table)
        print(f"\n{comparison.verdict(table)}")
        show_remarks(network)
