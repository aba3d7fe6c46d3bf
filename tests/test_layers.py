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
# No public interface of torch shows each operator as it runs.
THE_ONE_PRIVATE_NAME = (
    "pmtorch.inference.replay.recording",
    "torch.utils._python_dispatch.TorchDispatchMode",
)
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


def private_names(tree, ours):
    """Yield the private names of other packages that a module imports or reads.

    A private attribute that the package does not define itself is someone else's.
    """
    is_private = re.compile(r"_(?!_)").match
    for name in imported(tree):
        path = name.split(".")
        if path[0] != "pmtorch" and any(map(is_private, path)):
            yield name
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr not in ours and is_private(node.attr):
            yield node.attr
        elif called(node) in ("getattr", "hasattr", "setattr"):
            name = str(getattr(node.args[1], "value", ""))
            if name not in ours and is_private(name):
                yield name


def test_no_private_name_of_another_package_is_used():
    ours = {name for tree in TREES.values() for name in own_names(tree)} | NAMED_TUPLE
    found = {(module, name) for module, tree in TREES.items() for name in private_names(tree, ours)}
    assert found == {THE_ONE_PRIVATE_NAME}


@pytest.mark.parametrize(
    "line",
    [
        "from torch._dynamo import config",
        "from torch.nn.utils import _named_member_accessor",
        "import torch._C",
        "torch._C.Generator()",
        "kernel._batch_shape",
        "getattr(tensor, '_base')",
    ],
)
def test_a_private_name_would_be_noticed(line):
    assert list(private_names(ast.parse(line), set()))


def descendants(root):
    """The names of the package's classes that derive from the class of this name."""
    classes = [node for tree in TREES.values() for node in ast.walk(tree)]
    bases = {
        node.name: {ast.unparse(base).rpartition(".")[2] for base in node.bases}
        for node in classes
        if isinstance(node, ast.ClassDef)
    }
    found = {root}
    while more := {name for name, own in bases.items() if own & found} - found:
        found |= more
    return found


def nodes_above_the_solvers():
    for module, tree in TREES.items():
        if RANK[layer(module)] < RANK["solvers"]:
            yield from ((module, node) for node in ast.walk(tree))


def called(node):
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def classes_checked(node):
    """The names that a node compares an object's class with."""
    if called(node) in ("isinstance", "issubclass"):
        compared = node.args[1]
    elif isinstance(node, ast.MatchClass):
        compared = node.cls
    elif isinstance(node, ast.Compare) and called(node.left) == "type":
        compared = node
    else:
        return set()
    return set(re.findall(r"\w+", ast.unparse(compared)))


def test_no_class_of_a_solver_or_of_a_model_is_checked():
    """What a model offers is asked by the two base classes, or by a protocol."""
    kinds = ("Solver", "Posterior", "BoundModel", "Conditional")
    forbidden = set().union(*map(descendants, kinds)) - {"BoundModel", "ReadingModel"}
    assert {"Sum", "Kriging", "Clusters", "BandedSolver", "Smoother", "Conditioned"} <= forbidden
    found = [
        (module, node.lineno)
        for module, node in nodes_above_the_solvers()
        if classes_checked(node) & forbidden or getattr(node, "attr", "") == "__mro__"
    ]
    assert found == []


def test_no_model_is_probed_for_a_member():
    probed = re.compile(r"model|solver|problem|recipe|posterior|conditional|options|target")
    found = [
        (module, node.lineno)
        for module, node in nodes_above_the_solvers()
        if called(node) in ("getattr", "hasattr") and probed.search(ast.unparse(node.args[0]))
    ]
    assert found == []


def test_no_model_derives_from_a_sum():
    assert descendants("Sum") == {"Sum"}
