"""The reference shows every public name, and each has a docstring that says how to use it.

The package is read as the site reads it, without being imported.
"""

import re
from pathlib import Path
from textwrap import dedent

import griffe
import pytest
import yaml

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "docs/reference"
PYTHON_BLOCK = re.compile(r"```python\n(.*?)```", re.S)


def entries(page):
    """Each `::: name` of a page, and each member that it lists, with its options."""
    for name, settings in re.findall(r"^::: (\S+)\n((?: .*\n)*)", page.read_text("utf-8"), re.M):
        options = yaml.safe_load(settings)["options"] if settings else {}
        yield name, options
        for member in options.get("members", []) + options.get("inherited_members", []):
            yield f"{name}.{member}", {}


SHOWN = dict(entry for page in sorted(REFERENCE.glob("*.md")) for entry in entries(page))


@pytest.fixture(scope="module")
def source():
    return griffe.load("pmtorch", search_paths=[ROOT], allow_inspection=False).modules_collection


def described(entry, *kinds):
    """The names that get a sentence in those sections of a docstring."""
    sections = [each for each in entry.docstring.parse("google") if each.kind.value in kinds]
    items = [item for section in sections for item in section.value]
    return {item.name.lstrip("*") for item in items if "." in item.description}


def faults_of(entry, shows_arguments=True):
    if not entry.docstring:
        return ["no docstring"]
    faults = []
    if not entry.docstring.value.partition("\n\n")[0].endswith("."):
        faults.append("no opening sentence")
    if shows_arguments and not entry.is_attribute:
        arguments = {each.name for each in entry.parameters} - {"self"}
        lacking = arguments - described(entry, "parameters", "other parameters", "attributes")
        faults += [f"nothing on {name}" for name in sorted(lacking)]
    if entry.is_function and str(entry.returns) != "None" and not described(entry, "returns"):
        faults.append("nothing on what it returns")
    for section in entry.docstring.parse("google"):
        if section.kind.value == "returns" and len(section.value) > 1:
            faults.append("what it returns is split: indent the lines after the first")
    return faults


@pytest.mark.parametrize("name", SHOWN)
def test_each_name_is_documented(name, source):
    assert faults_of(source[name], SHOWN[name].get("merge_init_into_class", True)) == []


def test_a_thin_docstring_would_be_noticed():
    code = """
        def bare(): ...
        def thin(km: float, days: int) -> float:
            '''Of a place

            Args:
                km: Its distance.
            '''
    """
    with griffe.temporary_visited_module(code) as module:
        assert faults_of(module["bare"]) == ["no docstring"]
        assert faults_of(module["thin"]) == [
            "no opening sentence",
            "nothing on days",
            "nothing on what it returns",
        ]


def test_every_exported_name_is_shown(source):
    modules = ("pmtorch", "pmtorch.parts")
    exported = {f"{module}.{name}" for module in modules for name in source[module].exports}
    assert "pmtorch.fit" in exported
    assert exported - set(SHOWN) == {"pmtorch.parts"}


def test_every_class_that_is_returned_is_shown_with_its_attributes(source):
    functions = [source[name] for name in SHOWN if source[name].is_function]
    names = [
        part
        for function in functions
        if isinstance(function.returns, griffe.Expr)
        for part in function.returns.iterate(flat=True)
        if isinstance(part, griffe.ExprName) and part.canonical_path.startswith("pmtorch.")
    ]
    returned = [source[name.canonical_path] for name in names]
    classes = {each.canonical_path: each for each in returned if each.is_class}
    assert "pmtorch.tasks.assessment.Assessment" in classes
    shown = {source[name].canonical_path: name for name in SHOWN}
    assert set(classes) <= set(shown)
    for path, each in classes.items():
        attributes = described(each, "attributes")
        assert attributes or path == source["pmtorch.Result"].canonical_path, path
        assert attributes <= set(each.all_members), path
        assert ("plot" in each.all_members) == (f"{shown[path]}.plot" in SHOWN), path


def test_every_member_of_a_result_is_shown(source):
    members = [name for name in source["pmtorch.Result"].all_members if not name.startswith("_")]
    assert {f"pmtorch.Result.{name}" for name in members} <= set(SHOWN)


@pytest.mark.slow
def test_the_examples_of_the_parts_run(source):
    (imports,) = PYTHON_BLOCK.findall((REFERENCE / "index.md").read_text("utf-8"))
    names = [
        name for page in ("parts.md", "base-classes.md") for name, _ in entries(REFERENCE / page)
    ]
    examples = [
        code for name in names for code in PYTHON_BLOCK.findall(source[name].docstring.value)
    ]
    assert examples
    for example in examples:
        exec(imports + dedent(example), {})
