"""What a screening finds, and the readings that it has not yet doubted."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from pmtorch.core.network import Network
from pmtorch.core.spots import nearest_others

Kind = Literal["unit", "stuck", "step", "drift", "shift", "spike", "misplaced"]


class Finding(NamedTuple):
    """`station` is a column of the readings; `first` and `last` are rows, both included.

    A grave one can spoil a fit at other stations. `peers` are stations that the evidence names.
    """

    station: int
    kind: Kind
    first: int
    last: int
    evidence: str
    grave: bool = False
    peers: tuple[int, ...] = ()


@dataclass
class Panel:
    """A working copy of the readings. What is found is blanked, so that it misleads no later test.

    values: [days, stations]. A censored reading stands at its limit, as a witness for others.
    nearest: [stations, candidates], the other stations by distance.
    """

    network: Network
    values: np.ndarray
    censored: np.ndarray
    nearest: np.ndarray
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def of(cls, network: Network) -> Self:
        values = network.readings.to_numpy(float)
        limits = values * np.nan if network.censored is None else network.censored.to_numpy(float)
        censored = np.isfinite(limits)
        nearest = nearest_others(network.xyz)
        return cls(network, np.where(censored, limits, values), censored, nearest)

    @property
    def measured(self) -> np.ndarray:
        """The readings that can be judged."""
        return np.where(self.censored, np.nan, self.values)

    def record(self, findings: Iterable[Finding]) -> None:
        for finding in list(findings):
            self.findings.append(finding)
            self.values[finding.first : finding.last + 1, finding.station] = np.nan


def figure(value: float) -> str:
    """Three digits, and no exponent."""
    return (
        f"{value:,.0f}"
        if abs(value) >= 100
        else np.format_float_positional(value, 3, fractional=False, trim="-")
    )
