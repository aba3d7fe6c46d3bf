"""The warnings that tests may meet, each by its name. Any other `UserWarning` fails its test.

A warning is how an unhealthy fit or a doubtful answer speaks, so read a new one before you name it.
`expecting` and `allowing` work as decorators and in `with` statements. Put them on the test,
fixture or function that causes the warning: one on a test does not cover that test's fixtures.
"""

import warnings
from contextlib import ExitStack, contextmanager
from enum import StrEnum, unique

import pytest


def failed(check):
    """Return the pattern of one failed check. A comparison puts the run's label before it."""
    return rf"(\w+: )?The fit failed a check\. {check}: "


@unique
class Doubt(StrEnum):
    """A regular expression for the start of a warning."""

    # Checks of an engine
    HIGH_R_HAT = failed("R-hat")
    LOW_ESS = failed("ESS")
    DIVERGENCES = failed("Divergences")
    HIGH_PARETO_K = failed("Pareto k")
    UNSETTLED_ELBO = failed("ELBO settled")
    UNSETTLED_EVIDENCE = failed("Evidence settled")
    UNLIKE_PARTITIONS = failed("Similarity")
    MODE_NOT_REACHED = failed("Mode")
    INDEFINITE_HESSIAN = failed("Positive definite Hessian")
    SECOND_MODE = failed("One mode")

    # Checks of a fit against its readings
    NO_SKILL = failed("Skill")
    ERASED_EPISODE = failed("Episodes")
    TWO_UNITS = failed("One unit")
    FIT_BEYOND_READINGS = failed("Within the readings")
    CENSORING_IGNORED = failed("Censoring")

    # Other remarks on a fit
    WEAK_FIELD = "The field finds next to nothing"
    COARSE_MESH = r"The (\w+ )?mesh is coarse for the range found"
    NARROW_MARGIN = r"The (\w+ )?mesh's margin is narrow"
    WEAK_VARIOGRAM = "The fit is hardly better than independent noise"
    NO_SILL = "The variogram has no sill inside the network"
    NEARLY_SINGULAR = "The field is so smooth and the nugget so small"
    TWIN_STATIONS = "Stations share both a spot and a reading"
    ALL_GROUPS_USED = r"\d+% of the draws use all \d+ groups allowed"
    FEW_MONTHS = r"The readings cover \d+ of the 12 months"
    ONE_PARTITION = "This engine starts from one partition"
    READING_DISCOUNTED = r"The fit takes \d+ high readings? mostly for noise"
    ROUGH_FOR_COUNTS = "Predictions of single readings are lognormal"
    ZEROS_KEPT = r"\w+ takes each reading of 0 as it is"
    PRIORS_ONLY = "The model observes nothing"

    # The readings
    OTHER_UNIT = "The readings do not look like µg/m³"
    CHANGE_OF_UNIT = "The unit seems to change"
    FAULTY_READINGS = "Some readings look faulty"
    EXTREME_READINGS = "Some readings are far beyond the ordinary"

    # Maps and forecasts
    SHORT_RECORD = r"This rests on \d+ days? of readings"
    UNREAD_SEASON = "The readings do not reach the season"
    UNSUPPORTED_POINTS = r"The stations cannot support \d+ points?"
    UNSUPPORTED_MAP = r"The stations cannot speak for \d+% of the map"
    PEAK_MISSED = "The map's peak is under half of what was read"
    ABOVE_THE_READINGS = "The prediction passes twice the readings"
    FEW_REPORTING = "Under a quarter of the stations have a reading"
    UNLIKE_THE_DAY = "The prediction is over twice or under half of the readings"
    UNLIKE_THE_STATION = r"At \d+ stations?, the forecast is over twice or under half"
    TOWERING_START = "The last readings tower over those before"
    RAISED_BY_EXTREMES = "A few extreme readings make up over a quarter of the record's mean"
    ANOTHER_DAILY_LIMIT = "The chances are of the daily limit of"
    TOO_SHORT_FOR_SKILL = "How well this forecast has lately done is unknown: the record is too"

    # Updates
    STATIONS_LEFT_OUT = r"Left out of update=: \d+ stations?\."
    READINGS_LEFT_OUT = "Left out of update=, as they look faulty"
    STATION_MOVED = r"The update puts \S+ far from where the run has"
    UNLIKE_THE_RUN = r"The \S+ of update= is unlike the run's"
    HOLE_BEFORE_UPDATE = "No station has a reading .* A run does not remember earlier updates"
    LATE_STATIONS = r"On .*, the last \w+ with a reading, only \d+ of the usual"

    # Assessments and validations
    PART_OF_A_YEAR = r"The readings cover only \d+ days? of \d+"
    VAGUE_MEANS = r"In \d+, the mean may be twice or half of what is drawn"
    DOUBTFUL_POPULATION = "Residents may be miscounted, as the population layer is doubtful"
    LOW_COVERAGE = r"The 95% intervals held only \d+% of the readings left out"
    NARROW_INTERVALS = "The 95% intervals are too narrow"
    BEATEN_BY_INVERSE_DISTANCE = "At readings left out, .* times that of inverse distance"
    ARVIZ_PARETO_K = "Estimated shape parameter of Pareto distribution is greater than"

    # Trends
    FEW_YEARS = "The record spans under 5 years"
    NETWORK_REPLACED = "At times all stations were replaced at once"
    BENT_TREND = "The level strays from a straight line"
    CORRELATED_MONTHS = "No correlation left over: Ljung-Box"


# What comes of stopping an engine after a few steps, as `small.ENGINES` does.
SHORT_CHAINS = (Doubt.HIGH_R_HAT, Doubt.LOW_ESS, Doubt.DIVERGENCES)
SHORT_TRAINING = (Doubt.UNSETTLED_ELBO, Doubt.HIGH_PARETO_K, Doubt.LOW_ESS)
# What comes of grouping a few stations by a few weeks of readings, in a few sweeps.
TINY_CLUSTERING = (*SHORT_CHAINS, Doubt.UNLIKE_PARTITIONS, Doubt.ALL_GROUPS_USED, Doubt.FEW_MONTHS)
# What comes of `small.fitted` with any model and engine. The simulated species are under 1 µg/m³.
TINY_FITS = (
    *SHORT_TRAINING,
    *TINY_CLUSTERING,
    Doubt.ONE_PARTITION,
    Doubt.WEAK_VARIOGRAM,
    Doubt.UNSETTLED_EVIDENCE,
    Doubt.OTHER_UNIT,
)


@contextmanager
def expecting(*doubts):
    """Require each of these warnings."""
    with ExitStack() as stack:
        for doubt in doubts:
            stack.enter_context(pytest.warns(UserWarning, match=f"^{Doubt(doubt)}"))
        yield


@contextmanager
def allowing(*doubts):
    """Let these warnings pass. They are incidental to a tiny or short fit, and need not come."""
    with warnings.catch_warnings():
        for doubt in doubts:
            warnings.filterwarnings("ignore", Doubt(doubt), UserWarning)
        yield
