"""Checking and evaluating the expressions in a formula, such as ``log(size)`` or ``I(age > 65)``.

Each expression is checked against an allow-list and evaluated from its syntax tree, so no text from a formula is ever
run as code. As in formulaic, a "factor" here is any one of the things multiplied in a term, categorical or not.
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

# The largest df, degree or number of knots that a spline or polynomial may have.
_MAX_BASIS_SIZE = 100
# Matches the placeholder that stands for a backquoted column name, such as `dose (mg)`, while a formula is parsed.
_PLACEHOLDER = re.compile(r"_quoted_column_(\d+)_")

# The NumPy functions that a formula may call, with the number of arguments that each takes. 0 means that the number is
# not checked, because minimum and maximum take any number from two.
_ELEMENTWISE = {
    **dict.fromkeys(["log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"], 1),
    "where": 3,
    "minimum": 0,
    "maximum": 0,
}
# The functions in a formula that expand one column into several: splines and polynomials.
_BASES = {"bs", "cr", "cc", "poly"}
# The functions in a formula that learn knots, a centre or a scale from the fitted rows, and reuse them for new rows.
_STATEFUL = _BASES | {"center", "scale"}
_CONTRASTS = {"contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"}
_FUNCTIONS = {"C", "I", "after", *_STATEFUL, *_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE)}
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
    """The backquoted column names in a formula that aren't Python identifiers, such as ``dose (mg)``.

    While the formula is parsed, each of these names is replaced by a numbered placeholder that is an identifier.
    """

    names: list[str] = field(default_factory=list)

    def identifier(self, name: str) -> str:
        """The Python identifier to write in place of a column's name while a formula is parsed.

        This is the name itself if it is a valid identifier, and otherwise a numbered placeholder, which is remembered.
        """
        if name.isidentifier() and not keyword.iskeyword(name):
            return name
        if name not in self.names:
            self.names.append(name)
        return f"_quoted_column_{self.names.index(name)}_"

    def column(self, identifier: str) -> str:
        """The column name that an identifier in a parsed formula stands for.

        This is the identifier itself, unless it is a placeholder for a name such as ``dose (mg)``.
        """
        return _PLACEHOLDER.sub(lambda match: self.names[int(match[1])], identifier)

    def restored(self, text: str) -> str:
        """Some of a formula's text, with each placeholder replaced by its original column name in backquotes.

        Names such as ``dose (mg)`` are replaced by placeholders while a formula is parsed.
        """
        return _PLACEHOLDER.sub(lambda match: f"`{self.names[int(match[1])]}`", text)


@dataclass
class Reading:
    """The columns and times that one factor of a formula uses, and the size of any spline in it.

    A factor here is one of the things multiplied in a term, such as ``age`` or ``log(size)``, categorical or not.

    Attributes
    ----------
    as_is
        The columns that the factor uses other than as the first argument of ``C()``.
    as_factor
        The columns that the factor declares categorical, as in ``C(stage)``.
    cuts
        The times at which the factor changes its value: each t in its calls of ``after(t)``.
    basis_size
        The largest df, degree or number of knots given to a spline or polynomial in the factor; 1 if there is none.
    """

    as_is: list[str] = field(default_factory=list)
    as_factor: list[str] = field(default_factory=list)
    cuts: list[float] = field(default_factory=list)
    basis_size: int = 1


class Expression:
    """A piece of a formula that must be computed and is written in Python's syntax, such as ``log(size)``.

    Creating one parses the text, refuses anything outside an allow-list, and records in ``reading`` what the expression
    depends on.
    """

    def __init__(self, text: str, quoted: QuotedNames) -> None:
        self.text = quoted.restored(text)
        self.quoted = quoted
        self.reading = Reading()
        try:
            self.tree = ast.parse(text.strip(), mode="eval").body
            self._visit(self.tree)
        except (SyntaxError, RecursionError):
            raise self._refusal("it isn't a valid expression") from None

    @property
    def categorical_column(self) -> str | None:
        """The column's name if this formula expression only declares a column categorical, as ``C(stage)`` does.

        The result is None for any other expression.
        """
        match self.tree:
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
                return self.quoted.column(name)
        return None

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"The term {self.text!r} is not allowed in a formula: {reason}. Formulas may use columns, arithmetic, "
            f"comparisons and {listing(sorted(name for name in _FUNCTIONS if '.' not in name), 30)}. "
            "Compute anything else as a column of the table."
        )

    def _visit(self, node: ast.expr) -> bool:
        """Raise unless this syntax node of a formula expression is allowed, and return whether its value varies by row.

        The columns, ``after()`` times and spline sizes that the node uses are recorded in ``self.reading``.
        """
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
        """Raise unless all these syntax nodes of a formula are allowed, and return whether any varies by row.

        Every node is visited, even after one that varies, so that all the columns used are recorded.
        """
        from_column = [self._visit(node) for node in nodes]
        return any(from_column)

    def _visit_arithmetic(self, node: ast.BinOp) -> bool:
        # A formula must not exhaust memory. So the checks below refuse arithmetic on text or lists, such as "a" *
        # 999999, and powers of constants, such as 9 ** 9 ** 9.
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
        """The time t in a formula's call ``after(t)``, which is 1 from time t on. Raises unless t is positive."""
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
        """Refuse a spline or polynomial whose df, degree or number of knots is too large, and record that size."""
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
    """Computes the values of a formula's expressions for a set of rows.

    Attributes
    ----------
    covariates
        The columns that the expressions use, as floats or categoricals.
    times
        The time at which each row is evaluated, with shape (rows,). ``after(t)`` is 1 where this time is ``t`` or
        later.
    transforms
        The knots, centre or scale that each spline, centring or scaling has learnt, keyed by the text of its call. A
        call that has no entry learns from these rows, and its entry is added.
    format_1
        Whether to follow the older rules of fits saved in version 1 of the file format, so that they predict as they
        were fitted. Under those rules, comparisons stay boolean in arithmetic, ``minimum`` and ``maximum`` use only
        their first two arguments, and the keys of ``transforms`` spell backquoted names as identifiers.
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
        # Before arithmetic, booleans become 0 or 1, because NumPy adds two booleans as a logical "or". Fits saved in
        # version 1 of the file format were made without this step, so they skip it.
        if not self.format_1:
            operands = [_as_number(operand) for operand in operands]
        return _ARITHMETIC[kind](*operands)

    def _call(self, node: ast.Call, quoted: QuotedNames) -> Any:
        name = _function_name(node)
        arguments = [self._value(argument, quoted) for argument in node.args]
        options = {str(named.arg): self._value(named.value, quoted) for named in node.keywords}
        if name == "after":
            return pd.Series(self.times >= arguments[0], dtype=float)
        if name in ("minimum", "maximum"):
            # Take the minimum or maximum of two arguments at a time, because NumPy treats a third as its output array.
            # Fits saved in version 1 of the file format used only the first two arguments, and keep that rule.
            return reduce(getattr(np, name), arguments[:2] if self.format_1 else arguments)
        if name in _ELEMENTWISE:
            return getattr(np, name)(*map(_as_number, arguments))
        if name in _CONTRASTS:
            return self._value(node.func, quoted)(*arguments, **options)
        if name in _STATEFUL:
            options["_state"] = self.transforms.setdefault(self._key(node, quoted), {})
        return TRANSFORMS[name](*arguments, **options)

    def _key(self, node: ast.Call, quoted: QuotedNames) -> str:
        """The dictionary key for the knots, centre or scale learnt by a formula's call, such as ``cr(age, df=3)``.

        It is the call's text. ``quoted`` gives the real column names for any placeholders in the call.
        """
        text = quoted.restored(ast.unparse(node))
        if not self.format_1:
            return text
        return re.sub(r"`([^`]*)`", lambda match: re.sub(r"\W|^(?=\d)", "_", match[1]), text)


def _as_number(value: Any) -> Any:
    """Convert a boolean array or series to floats, and return any other value as it is."""
    is_boolean = isinstance(value, np.ndarray | pd.Series) and value.dtype == bool
    return value.astype(float) if is_boolean else value
