"""The package's structure, read from its source."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pmtorch

ROOT = Path(pmtorch.__file__).parent
LAYERS = "cli api report tasks inference models parts solvers spatial io core"
RANK = {name: rank for rank, name in enumerate(LAYERS.split())}
FRAMEWORKS = {"pyro", "gpytorch", "linear_operator", "hydra"}
# Public, in spite of their underscores.
NAMED_TUPLE = {"_asdict", "_replace", "_fields", "_make"}


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {module_name(p): ast.parse(p.read_text(encoding="utf-8")) for p in ROOT.rglob("*.py")}


def imported(tree):
    """Dotted names, from imports at any depth."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    module: {name if name in TREES else name.rpartition(".")[0] for name in imported(tree)}
    & set(TREES)
    for module, tree in TREES.items()
}


def layer(module):
    """The package itself is the face of the API."""
    return {"pmtorch": "api", "pmtorch.__main__": "cli"}.get(module) or module.split(".")[1]


def test_imports_run_down_the_layers():
    pairs = [(module, used) for module, names in IMPORTS.items() for used in names]
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if RANK[layer(b)] < RANK[layer(a)]] == []


def test_imports_form_no_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(TREES)


@pytest.mark.parametrize("module", [module for module in TREES if layer(module) == "cli"])
def test_commands_call_the_public_api_alone(module):
    settings = {
        f"pmtorch{x}" for x in ("", ".core", ".core.config", ".core.errors", ".core.settings")
    }
    assert {used for used in IMPORTS[module] if layer(used) != "cli"} <= settings
    attributes = [node for node in ast.walk(TREES[module]) if isinstance(node, ast.Attribute)]
    called = {node.attr for node in attributes if getattr(node.value, "id", "") == "pmtorch"}
    assert called <= set(pmtorch.__all__)


def own_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] * (getattr(node.value, "id", "") == "self")
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id


def test_no_private_name_of_a_framework_is_used():
    """A private attribute that the package does not define itself is someone else's."""
    ours = {name for tree in TREES.values() for name in own_names(tree)} | NAMED_TUPLE
    private, found = re.compile(r"_(?!_)").match, []
    for module, tree in TREES.items():
        attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        paths = [name.split(".") for name in imported(tree)]
        names = (attributes - ours).union(*(path for path in paths if path[0] in FRAMEWORKS))
        found += [(module, name) for name in names if private(name)]
    assert found == []
