"""The factors of a formula that are written as calls, such as ``log(size)``: what they may be, and their values.

They are worked out here from their syntax tree, so no text from a formula is ever run as code.
"""

import ast
import keyword
import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..errors import DataError, listing

_MAX_BASIS_SIZE = 100
_PLACEHOLDER = re.compile(r"_quoted_column_(\d+)_")

# By the number of arguments that each takes; 0 is any number from two.
_ELEMENTWISE = {
    **dict.fromkeys(["log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"], 1),
    "where": 3,
    "minimum": 0,
    "maximum": 0,
}
_BASES = {"bs", "cr", "cc", "poly"}
_LEARNING = _BASES | {"center", "scale"}
_CONTRASTS = {"contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"}
_FUNCTIONS = {"C", "I", "after", *_LEARNING, *_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE)}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Any] = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.Invert: operator.invert}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass
class QuotedNames:
    """Column names that aren't identifiers, and the identifiers that stand in for them while a formula is parsed."""

    names: list[str] = field(default_factory=list)

    def identifier(self, name: str) -> str:
        if name.isidentifier() and not keyword.iskeyword(name):
            return name
        if name not in self.names:
            self.names.append(name)
        return f"_quoted_column_{self.names.index(name)}_"

    def column(self, identifier: str) -> str:
        return _PLACEHOLDER.sub(lambda match: self.names[int(match[1])], identifier)

    def restored(self, text: str) -> str:
        return _PLACEHOLDER.sub(lambda match: f"`{self.names[int(match[1])]}`", text)


@dataclass
class Reading:
    """What one factor reads, and what decides its number of columns.

    Attributes
    ----------
    as_is, as_factor
        The columns that it reads as they are, and the one that it wraps in ``C()``.
    cuts
        The times in its calls of ``after()``.
    """

    as_is: list[str] = field(default_factory=list)
    as_factor: list[str] = field(default_factory=list)
    cuts: list[float] = field(default_factory=list)
    basis_size: int = 1


class Expression:
    """One factor in Python's syntax, checked against an allow-list."""

    def __init__(self, text: str, quoted: QuotedNames) -> None:
        self.text = quoted.restored(text)
        self.quoted = quoted
        self.reading = Reading()
        try:
            self.tree = ast.parse(text.strip(), mode="eval").body
            self._visit(self.tree)
        except (SyntaxError, RecursionError):
            raise self._refusal("it isn't a valid expression") from None

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"The term {self.text!r} is not allowed in a formula: {reason}. Formulas may use columns, arithmetic, "
            f"comparisons and {listing(sorted(name for name in _FUNCTIONS if '.' not in name), 30)}. "
            "Compute anything else as a column of the table."
        )

    def _visit(self, node: ast.expr) -> bool:
        """Check a node, and tell whether its value comes from a column."""
        match node:
            case ast.Name(id=name):
                self.reading.as_is.append(self.quoted.column(name))
                return True
            case ast.Constant():
                return False
            case ast.UnaryOp(op=kind, operand=operand) if type(kind) in _ARITHMETIC | _LOGIC:
                return self._visit(operand)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                if self._visit_all(items):
                    raise self._refusal("a list may hold only constants")
                return False
            case ast.Compare(left=left, ops=[kind], comparators=[right]) if type(kind) in _COMPARISONS:
                return self._visit_all([left, right])
            case ast.BinOp(op=kind) if type(kind) in _ARITHMETIC | _LOGIC:
                return self._visit_arithmetic(node)
            case ast.Attribute() if ast.unparse(node) in _CONTRASTS:
                return False
            case ast.Call(func=function) if ast.unparse(function) in _FUNCTIONS | _CONTRASTS:
                return self._visit_call(node)
        used = ast.unparse(node.func if isinstance(node, ast.Call) else node)
        raise self._refusal(f"it uses {self.quoted.restored(used)}")

    def _visit_all(self, nodes: Iterable[ast.expr]) -> bool:
        from_column = [self._visit(node) for node in nodes]
        return any(from_column)

    def _visit_arithmetic(self, node: ast.BinOp) -> bool:
        # Text or lists times a number, and towers of powers, could exhaust memory.
        sides = [node.left, node.right]
        if not all(map(_may_be_number, sides)):
            raise self._refusal("arithmetic is for numbers")
        from_column = self._visit_all(sides)
        nested = any(isinstance(side, ast.Call) for side in sides)
        if not from_column and (isinstance(node.op, ast.Pow) or nested):
            raise self._refusal("write a constant as a plain number")
        return from_column

    def _visit_call(self, node: ast.Call) -> bool:
        name = _function_name(node)
        arguments = [*node.args, *(named.value for named in node.keywords)]
        if any(named.arg is None or named.arg.startswith("_") for named in node.keywords):
            raise self._refusal("it has a hidden argument")
        if name == "after":
            self.reading.cuts.append(self._cut(node))
            return True
        if name in _ELEMENTWISE or name == "I":
            self._check_elementwise(name, node)
        elif name in _BASES:
            self._check_basis_size(node)
        elif name == "C" and node.args and isinstance(node.args[0], ast.Name):
            self.reading.as_factor.append(self.quoted.column(node.args[0].id))
            self._visit_all(arguments[1:])
            return True
        return self._visit_all(arguments)

    def _cut(self, node: ast.Call) -> float:
        match node:
            case ast.Call(args=[ast.Constant(value=int(time) | float(time))], keywords=[]) if 0 < time < math.inf:
                return float(time)
        raise self._refusal("after() takes one positive time, as a plain number")

    def _check_elementwise(self, name: str, node: ast.Call) -> None:
        if node.keywords or any(map(_is_text, node.args)):
            raise self._refusal(f"{name} takes only numbers")
        wanted = _ELEMENTWISE.get(name, 1)
        if wanted and len(node.args) != wanted:
            raise self._refusal(f"{name} takes {wanted} argument{'s' if wanted > 1 else ''}")

    def _check_basis_size(self, node: ast.Call) -> None:
        named = [each.value for each in node.keywords if each.arg in ("df", "degree")]
        sizes = [argument.value if isinstance(argument, ast.Constant) else None for argument in node.args[1:] + named]
        for each in node.keywords:
            if each.arg == "knots" and isinstance(each.value, ast.List | ast.Tuple):
                sizes.append(len(each.value.elts))
        for size in sizes:
            if not isinstance(size, int) or size > _MAX_BASIS_SIZE:
                raise self._refusal(f"df, degree and the number of knots must be whole numbers up to {_MAX_BASIS_SIZE}")
            self.reading.basis_size = max(self.reading.basis_size, size)


def _function_name(node: ast.Call) -> str:
    return ast.unparse(node.func).removeprefix("np.")


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)


def _may_be_number(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return not isinstance(node, ast.List | ast.Tuple)


@dataclass(frozen=True)
class Evaluator:
    """Gives expressions their values for some rows.

    Attributes
    ----------
    times
        By row: when the period that it stands for starts, which ``after()`` reads.
    transforms
        What each centring, scaling or spline has learnt, by the text of its call. One that is missing learns from
        these rows, and is added.
    format_1
        Whether to keep the rules under which fits of that format were made.
    """

    covariates: pd.DataFrame
    times: np.ndarray
    transforms: dict[str, dict[str, Any]]
    format_1: bool

    def value(self, expression: Expression) -> Any:
        return self._value(expression.tree, expression.quoted)

    def _value(self, node: ast.expr, quoted: QuotedNames) -> Any:
        match node:
            case ast.Name(id=name):
                return self.covariates[quoted.column(name)]
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._value(item, quoted) for item in items]
            case ast.UnaryOp(op=kind, operand=operand):
                return self._operate(type(kind), [self._value(operand, quoted)])
            case ast.BinOp(left=left, op=kind, right=right) | ast.Compare(left=left, ops=[kind], comparators=[right]):
                return self._operate(type(kind), [self._value(left, quoted), self._value(right, quoted)])
            case ast.Attribute(attr=name):
                return getattr(TRANSFORMS["contr"], name)
            case ast.Call():
                return self._call(node, quoted)
        return ast.literal_eval(node)

    def _operate(self, kind: type, operands: list[Any]) -> Any:
        if kind not in _ARITHMETIC:
            return (_LOGIC | _COMPARISONS)[kind](*operands)
        if not self.format_1:  # NumPy would add two comparisons as "or".
            operands = [_as_number(operand) for operand in operands]
        return _ARITHMETIC[kind](*operands)

    def _call(self, node: ast.Call, quoted: QuotedNames) -> Any:
        name = _function_name(node)
        arguments = [self._value(argument, quoted) for argument in node.args]
        options = {str(named.arg): self._value(named.value, quoted) for named in node.keywords}
        if name == "after":
            return pd.Series(self.times >= arguments[0], dtype=float)
        if name in ("minimum", "maximum"):
            # NumPy would take a third argument as the place for its result.
            return reduce(getattr(np, name), arguments[:2] if self.format_1 else arguments)
        if name in _ELEMENTWISE:
            return getattr(np, name)(*map(_as_number, arguments))
        if name in _CONTRASTS:
            return self._value(node.func, quoted)(*arguments, **options)
        if name in _LEARNING:
            options["_state"] = self.transforms.setdefault(self._key(node, quoted), {})
        return TRANSFORMS[name](*arguments, **options)

    def _key(self, node: ast.Call, quoted: QuotedNames) -> str:
        text = quoted.restored(ast.unparse(node))
        if not self.format_1:
            return text
        return re.sub(r"`([^`]*)`", lambda match: re.sub(r"\W|^(?=\d)", "_", match[1]), text)


def _as_number(value: Any) -> Any:
    is_truth = isinstance(value, np.ndarray | pd.Series) and value.dtype == bool
    return value.astype(float) if is_truth else value
