"""Ranking fits."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pmtorch.api.calls import Out, configured, output
from pmtorch.api.doubts import warn
from pmtorch.api.results import Result
from pmtorch.tasks import comparison, trust


def compare(
    results: Mapping[str, Result] | Sequence[Result], out: Out = None, overwrite: bool = False
) -> pd.DataFrame:
    """Rank fits to the same readings by how well they predict each reading from all the others.

    The measure is LOOIC, the leave-one-out information criterion, for which lower is better. It
    tells how well a model fills a gap. To compare models at new places, use `Result.validate`.

    Args:
        results: Two fits or more, as a dict by label or as a list. A list's fits are labelled by
            their positions.
        out: A folder in which to write comparison.csv and report.html, as the command does. True
            makes a new one under runs/. By default nothing is written.
        overwrite: Whether `out` may replace an earlier result in that folder.

    Returns:
        A table with a row for each fit, the best first. Its columns are `run` (the label), `model`,
            `looic`, `difference` (from the best LOOIC), `difference_se`, `difference_se_by_day`,
            `waic` and `healthy`. The first standard error takes all readings as independent, and
            the second only days. Trust the larger.

    Raises:
        InputError: The fits are of different readings, or one has no leave-one-out densities.
    """
    pairs = results.items() if isinstance(results, Mapping) else enumerate(results)
    runs = {str(label): result._run for label, result in pairs}
    config = configured(
        "compare", {"runs": list(runs), "out": out, "overwrite": overwrite, "device": "cpu"}
    )
    with output(config, "compare") as folder:
        table = comparison.compare(runs)
        doubts = trust.of_comparison(runs)
        if folder:
            from pmtorch.report import comparison as page

            page.publish(table, next(iter(runs.values())).network, doubts, folder)
    warn(doubts)
    return table
