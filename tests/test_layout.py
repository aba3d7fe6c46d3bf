"""The folders of tests mirror the package, so that a module's tests are where one would look."""

from pathlib import Path

from tests.stages import LONGEST_FILES

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "pmtorch"


def folders_holding(root, pattern):
    return {path.parent.relative_to(root) for path in root.rglob(pattern)}


def test_each_folder_of_tests_names_a_package():
    assert folders_holding(TESTS, "*.py") <= folders_holding(PACKAGE, "__init__.py")


def test_each_top_level_package_has_tests():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    tested = {folder.parts[0] for folder in folders_holding(TESTS, "test_*.py") if folder.parts}
    assert packages == tested


def test_the_files_that_start_first_exist():
    assert [file for file in LONGEST_FILES if not (TESTS.parent / file).is_file()] == []
