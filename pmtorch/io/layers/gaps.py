"""The numbers that files hold for "no value" without declaring it."""

import numpy as np

# The limits of 32-bit integers are listed as they are, and as single precision rounds them.
FILLS = (-9999, -99999, -32768, -32767, 1 - 2**31, -(2**31), 2**31 - 1, 2**31, 2**32 - 1, 2**32)
LARGEST_VALUE = 1e30
# These may be true values, but hardly the very highest of a layer.
HIGHEST_FILLS = (9999, 32767, 65535, 99999, 999999)
# An image's brightest pixels are truly at this, so it is a gap only among residents.
HIGHEST_BYTE = 255


def likely_nodata(highest: float, of_residents: bool) -> float | None:
    """Return a layer's highest value if that stands for a gap, and else None."""
    if highest in HIGHEST_FILLS or (of_residents and highest == HIGHEST_BYTE):
        return highest
    return None


def is_fill(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """Say which values are the user's `nodata`, or can stand for nothing but a gap."""
    found = np.isin(values, FILLS) | (np.abs(values) > LARGEST_VALUE)
    if nodata is not None:
        # A file of single precision has rounded it.
        found |= np.isclose(values, nodata, rtol=1e-7, atol=0)
    return found
