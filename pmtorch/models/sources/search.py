"""The best of several starts, and the number of sources.

All fits run in one race, in which a fit takes steps only while it could still overtake the best.
"""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import count

import pandas as pd
import torch

from pmtorch.core.errors import InputError
from pmtorch.models.sources.approximation import Approximation
from pmtorch.models.sources.equations import Equations
from pmtorch.models.sources.starts import start

log = logging.getLogger(__name__)

# Each source must raise the log evidence by this, which allows for the approximation's error,
PRICE_OF_A_SOURCE = 10.0
# and the prior must have shrunk none to less than this share of the (equally weighted) species.
LEAST_SHARE = 0.002
# Two fits this close are at the same optimum, or at equally good ones.
TIE = 3.0
# A further source is given up when this many starts have failed to make use of it.
STARTS_TO_GIVE_UP = 2

Watcher = Callable[[dict[str, float], int], None]


class Search:
    def __init__(
        self, equations_for: Callable[[int], Equations], numbers: Sequence[int], watch: Watcher
    ) -> None:
        self.equations_for, self.numbers, self.watch = equations_for, numbers, watch
        self.settings = equations_for(numbers[0]).options.search
        self.fits: list[Approximation] = []
        self.started = dict.fromkeys(numbers, 0)
        self.steps = count()

    def run(self) -> Approximation:
        """Add sources for as long as they pay, then try every start at the number reached."""
        for number in self.numbers:
            log.info("Fitting %d source%s", number, "s" if number > 1 else "")
            while self.started[number] < min(STARTS_TO_GIVE_UP, self.settings.starts):
                self._enter(number)
                if self.fits and self.leader.equations.sources == number:
                    break
            else:
                break
        log.info("Trying the other starts")
        while self.started[number := self._leading_number] < self.settings.starts:
            self._enter(number)
        while self._can_step(self.leader):
            self._step(self.leader)
            self._race()
        return self.leader

    @property
    def leader(self) -> Approximation:
        if not self.fits:
            raise InputError(
                "The fit broke down from every start. Check the readings and their uncertainties "
                "for wild values, or ask for fewer sources."
            )
        return max(self.fits, key=lambda fit: fit.evidence - self._price(fit))

    @property
    def _leading_number(self) -> int:
        return self.leader.equations.sources if self.fits else self.numbers[0]

    def _price(self, fit: Approximation) -> float:
        pruned = len(self.numbers) > 1 and fit.smallest_share < LEAST_SHARE
        return math.inf if pruned else PRICE_OF_A_SOURCE * fit.equations.sources

    def _enter(self, number: int) -> None:
        equations = self.equations_for(number)
        fit = Approximation(equations, *start(equations, by_sample=self.started[number] % 2 == 0))
        self.started[number] += 1
        self.fits.append(fit)
        self._step(fit)
        self._race()

    def _race(self) -> None:
        while self.fits:
            leader = self.leader
            bar = leader.evidence - self._price(leader) + TIE
            rivals = [f for f in self.fits if f is not leader and self._can_step(f)]
            prices = (PRICE_OF_A_SOURCE * f.equations.sources for f in rivals)
            contenders = [f for f, p in zip(rivals, prices, strict=True) if f.attainable - p > bar]
            if not contenders:
                return
            # The leader's own gains may rule the others out, so it keeps pace with them.
            least = min(len(fit.history) for fit in contenders)
            if (
                self._can_step(leader)
                and len(leader.history) <= least
                and leader.attainable > leader.evidence + TIE
            ):
                contenders.append(leader)
            for fit in contenders:
                self._step(fit)

    def _can_step(self, fit: Approximation) -> bool:
        return not fit.settled and len(fit.history) < self.settings.max_steps

    def _step(self, fit: Approximation) -> None:
        try:
            fit.step()
            sound = math.isfinite(fit.evidence)
        except torch.linalg.LinAlgError:
            sound = False
        if sound:
            self.watch({f"log_evidence/{fit.equations.sources}": fit.evidence}, next(self.steps))
        else:
            log.warning(
                "A start with %d sources broke down, and is left out.", fit.equations.sources
            )
            self.fits.remove(fit)

    def table(self) -> pd.DataFrame:
        """The best fit of each number of sources. One that has not settled was too far behind."""
        leader = self.leader
        rows = [
            (f.equations.sources, f.evidence, f.smallest_share, f.settled, f is leader)
            for f in self.fits
        ]
        columns = ["n_sources", "log_evidence", "smallest_share", "settled", "chosen"]
        table = pd.DataFrame(rows, columns=columns).sort_values(
            ["n_sources", "chosen", "log_evidence"]
        )
        return table.drop_duplicates("n_sources", keep="last", ignore_index=True)
