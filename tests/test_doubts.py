"""No warning passes unnamed, and no name is so wide that it hides another warning."""

import re
import warnings
from pathlib import Path

import pytest

from tests import doubts
from tests.doubts import Doubt, allowing, expecting

TESTS = Path(__file__).parent
SOURCES = {
    path.relative_to(TESTS).as_posix(): path.read_text("utf-8")
    for path in TESTS.rglob("*.py")
    if path.name not in ("doubts.py", "test_doubts.py")
}
# A filter of any kind, unless it is of a deprecation; and `warns` without some words to match.
BLANKET = re.compile(
    r"filterwarnings\((?!.*DeprecationWarning)|simplefilter|catch_warnings|\brecwarn\b"
    r"|\bwarns\(\w*\)|\bwarns\(\w+, match=r?\"\W*\""
)
SHORT = "The readings cover only 3 days of 2023."
UNKNOWN = "The fit failed a check. Unheard of: it is so."


def test_no_file_filters_warnings_or_takes_whatever_comes():
    found = [name for name, source in SOURCES.items() if BLANKET.search(source)]
    assert not found, "Name each warning in tests/doubts.py, and use `expecting` or `allowing`."


@pytest.mark.parametrize(
    "line",
    [
        'pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")',
        'with warnings.catch_warnings(action="ignore"):',
        "with pytest.warns(UserWarning):",
        'with pytest.warns(UserWarning, match="."):',
    ],
)
def test_a_blanket_would_be_noticed(line):
    assert BLANKET.search(line)


@pytest.mark.parametrize(
    "message",
    [
        UNKNOWN,
        "The readings are odd.",
        # The product turns an error within a page, a validation or a forecast's skill into these.
        f"The report is unfinished: {SHORT}",
        f"The model's error is unknown, as its validation failed: {SHORT}",
        f"How well this forecast has lately done is unknown: {SHORT}",
    ],
)
def test_a_warning_without_a_name_is_an_error_though_all_names_are_allowed(message):
    with pytest.raises(UserWarning, match=re.escape(message)), allowing(*Doubt):
        warnings.warn(message, stacklevel=1)


def test_an_allowance_takes_only_names_and_ends_with_its_block():
    with allowing(Doubt.PART_OF_A_YEAR):
        warnings.warn(SHORT, stacklevel=1)
    with pytest.raises(UserWarning, match="only 3 days"):
        warnings.warn(SHORT, stacklevel=1)
    with pytest.raises(ValueError, match="not a valid Doubt"), allowing(".*"):
        pass


def test_an_expected_warning_must_come_and_hides_no_other():
    @expecting(Doubt.PART_OF_A_YEAR)
    def give(*messages):
        for message in messages:
            warnings.warn(message, stacklevel=1)

    give(SHORT)
    with pytest.raises(pytest.fail.Exception, match="DID NOT WARN"):
        give()
    with pytest.raises(UserWarning, match="Unheard of"):
        give(SHORT, UNKNOWN)


def test_every_name_is_in_use():
    text = "\n".join([*SOURCES.values(), Path(doubts.__file__).read_text("utf-8")])
    assert set(re.findall(r"\bDoubt\.(\w+)", text)) == set(Doubt.__members__)
