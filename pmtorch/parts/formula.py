"""Reading a formula of covariates, which may come from a run folder that someone else made."""

import ast
from collections.abc import Collection
from dataclasses import dataclass

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor

from pmtorch.core.errors import InputError

OF_POSITIVES = ("log", "log1p", "sqrt")
FUNCTIONS = ("lag", "past", *OF_POSITIVES, "C", "I")
ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop)
PLAIN = (ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, *ARITHMETIC)
LONGEST_LAG = 366


@dataclass(frozen=True)
class Parsed:
    formula: Formula
    variables: tuple[str, ...]
    factors: tuple[str, ...]  # the variables inside C(...)
    longest_lag: int
    positive: tuple[str, ...]  # the variables inside a log or a root


def parse(text: str) -> Parsed:
    """formulaic evaluates factors as Python, so only arithmetic and FUNCTIONS are let through."""
    variables: list[str] = []
    factors: list[str] = []
    positive: list[str] = []
    longest_lag = 0
    try:
        formula = Formula(f"1 + {text}" if text.strip() else "1", _ordering="none")
        terms = list(formula)
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method == Factor.EvalMethod.LOOKUP:
                variables.append(factor.expr)
            elif factor.eval_method == Factor.EvalMethod.PYTHON:
                tree = ast.parse(factor.expr, mode="eval")
                calls = _checked_calls(tree)
                variables += _names(tree)
                factors += [n for call, node in calls if call == "C" for n in _names(node)]
                positive += [n for f, node in calls if f in OF_POSITIVES for n in _names(node)]
                lags = sum(_lag(node) for call, node in calls if call in ("lag", "past"))
                longest_lag = max(longest_lag, lags)
    except (FormulaicError, SyntaxError, ValueError, AttributeError) as error:
        cause = str(error).splitlines()[0] if isinstance(error, InputError) else "it is no formula"
        raise InputError(
            f"model.covariates={text} cannot be read: {cause}. "
            "Write it like: altitude + type + wind + lag(rain, 1)"
        ) from None
    return Parsed(
        formula, tuple(dict.fromkeys(variables)), tuple(factors), longest_lag, tuple(positive)
    )


def taken_out(text: str, names: Collection[str]) -> tuple[str, list[str]]:
    """Return a formula without those of the `names` that are whole terms of it, and those terms."""
    terms = [":".join(map(_written, term.factors)) for term in parse(text).formula]
    taken = [term for term in terms if term in names]
    if not taken:
        return text, []
    kept = [term for term in terms if term not in names and term != "1"]
    return " + ".join(kept), taken


def _written(factor: Factor) -> str:
    """Return a factor as a formula must spell it, since parsing takes its quotes off."""
    if factor.eval_method == Factor.EvalMethod.LOOKUP and not factor.expr.isidentifier():
        return f"`{factor.expr}`"
    if factor.eval_method == Factor.EvalMethod.PYTHON:
        is_call = isinstance(ast.parse(factor.expr, mode="eval").body, ast.Call)
        return factor.expr if is_call else f"{{{factor.expr}}}"
    return factor.expr


def _names(tree: ast.AST) -> list[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]


def _checked_calls(tree: ast.AST) -> list[tuple[str, ast.Call]]:
    nodes = list(ast.walk(tree))
    calls = [(getattr(n.func, "id", ""), n) for n in nodes if isinstance(n, ast.Call)]
    if not all(isinstance(n, PLAIN) for n in nodes) or any(c not in FUNCTIONS for c, _ in calls):
        raise InputError(f"it may hold only arithmetic and {', '.join(FUNCTIONS)}")
    return calls


def _lag(call: ast.Call) -> int:
    days = getattr(call.args[1], "value", None) if len(call.args) > 1 else 1
    if not isinstance(days, int) or not 0 < days <= LONGEST_LAG:
        raise InputError(
            f"a lag must be a whole number of days, or of hours, from 1 to {LONGEST_LAG}"
        )
    return days
