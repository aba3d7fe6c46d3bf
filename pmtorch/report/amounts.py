"""Areas and residents as a page writes them, with no more digits than they deserve."""

from typing import NamedTuple

import pandas as pd

from pmtorch.core.network import Network
from pmtorch.io.layers import towns
from pmtorch.report.page import Noted

MILLION = 1_000_000
SMALL_KM2 = 500
ROUGH_RESIDENTS = (
    "Residents are rough: they are spread around the towns that GeoNames lists (CC BY 4.0) and "
    "scaled to the country's total, and no interval allows for that. "
    "data.layers.population gives a better count."
)


class Rounding(NamedTuple):
    """A way to write amounts: to so many significant `digits`, and no finer than `decimals`."""

    digits: int
    decimals: int

    def rounded(self, value: float) -> float:
        return round(float(f"{value:.{self.digits}g}"), self.decimals)

    def text(self, value: float) -> str:
        rounded = self.rounded(value)
        if rounded >= MILLION:
            return f"{rounded / MILLION:,g} million"
        if rounded == 0 and value > 0 and self.decimals < 0:
            return f"under {10**-self.decimals:,}"
        return f"{rounded:,g}"

    def counted(self, value: float, noun: str) -> str:
        """Return an amount with its noun, such as "1 death" or "1.2 million residents"."""
        text = self.text(value)
        return f"{text} {noun}" if text == "1" else f"{text} {noun}s"

    def interval(self, row: pd.Series) -> str:
        """Return the 95% interval of a row of zones.csv, or nothing if its ends round alike."""
        low = self.text(row["q2.5"])
        high = self.text(row["q97.5"])
        if low == high:
            return ""
        if low.startswith("under"):
            low = "0"
        return f"{low.removesuffix(' million')} to {high}"

    def likely(self, row: pd.Series) -> str:
        """Return that interval in brackets, to follow its estimate in a sentence."""
        interval = self.interval(row)
        return f" (95% interval: {interval})" if interval else ""

    def noted(self, row: pd.Series) -> Noted:
        """Return the estimate of a row of zones.csv, above its interval."""
        if pd.isna(row["mean"]):
            return Noted("–")
        return Noted(self.text(row["mean"]), self.interval(row))


PRECISE = Rounding(digits=3, decimals=1)
WHOLE_NUMBERS = Rounding(digits=3, decimals=0)
ROUGH = Rounding(digits=2, decimals=-3)


def has_rough_residents(network: Network) -> bool:
    """Say whether its residents are only those of the world's towns."""
    layer = network.layers.get("population")
    return layer is not None and layer.source == towns.NAME


def area_rounding(row: pd.Series) -> Rounding:
    """Return how to write the km² of a row of zones.csv. Only a small zone gets a decimal."""
    return WHOLE_NUMBERS if row["total"] >= SMALL_KM2 else PRECISE


def residents_rounding(network: Network) -> Rounding:
    return ROUGH if has_rough_residents(network) else WHOLE_NUMBERS


def residents_heading(network: Network, heading: str = "residents") -> str:
    return f"{heading}, roughly" if has_rough_residents(network) else heading


def zone_residents(total: float, left_out: float, network: Network) -> str:
    """Return how many live in a zone, and how many of them the map leaves out."""
    about = "about " if has_rough_residents(network) else ""
    text = f"{about}{residents_rounding(network).counted(total, 'resident')}"
    return text + share_left_out(total, left_out)


def share_left_out(total: float, left_out: float) -> str:
    share = round(left_out / total, 2) if total else 0
    return f", {share:.0%} left out" if share else ""


def level_rounding(network: Network) -> Rounding:
    """Return how to write a concentration that is weighted by residents."""
    return Rounding(digits=2, decimals=1) if has_rough_residents(network) else PRECISE
