"""Parsing a formula, and making sure that evaluating it can do nothing but arithmetic on columns."""

import ast
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..errors import DataError, listing

MAX_LENGTH = 10_000
MAX_TERMS = 1_000
_MAX_BASIS_SIZE = 100

ELEMENTWISE = {
    "log",
    "log2",
    "log10",
    "log1p",
    "exp",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "minimum",
    "maximum",
    "where",
}
_BASES = {"bs", "cr", "cc", "poly"}
_CONTRASTS = {"contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"}
_FUNCTIONS = {"C", "I", "center", "scale"} | _BASES | ELEMENTWISE | {f"np.{name}" for name in ELEMENTWISE}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_QUOTED = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")""")
_PLACEHOLDER = "_quoted_column_"


@dataclass
class FactorUsage:
    """What decides a factor's number of columns: the column that it stands for as it is, or a spline's size."""

    column: str = ""
    basis_size: int = 1


@dataclass
class Usage:
    """The columns that a formula reads, in order, and how."""

    columns: dict[str, None] = field(default_factory=dict)
    as_factor: set[str] = field(default_factory=set)
    as_is: set[str] = field(default_factory=set)
    terms: list[list[FactorUsage]] = field(default_factory=list)

    def add(self, name: str, factor: bool = False) -> None:
        self.columns[name] = None
        (self.as_factor if factor else self.as_is).add(name)


def quote_columns(text: str, columns: Iterable[object]) -> str:
    """Put backticks round column names with spaces or dots, where the formula spells them out."""
    awkward = [c for c in columns if isinstance(c, str) and re.fullmatch(r"[^\W\d]\w*([ .]\w+)+", c)]
    if not awkward or len(text) > MAX_LENGTH:
        return text
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])({names})(?![\w.(])", re.IGNORECASE)
    return "".join(part if k % 2 else pattern.sub(r"`\1`", part) for k, part in enumerate(_QUOTED.split(text)))


def parse(text: str) -> tuple[SimpleFormula, Usage]:
    """The right-hand side ``text``, once every term has passed the allow-list."""
    if len(text) > MAX_LENGTH:
        raise DataError(f"A formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    try:
        if _term_bound(DefaultFormulaParser().get_ast(text)) > MAX_TERMS:
            raise DataError(f"The formula {text!r} expands to over {MAX_TERMS:,} terms. Use fewer interactions.")
        formula = Formula(text)
    except DataError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError, IndexError) as error:
        reason = str(error).strip().partition("\n")[0] or "it is nested too deeply"
        raise DataError(f"The formula {text!r} can't be read: {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise DataError(
            f'The formula {text!r} must be a right-hand side alone, such as "treatment + age", without ~ or |. '
            "For varying intercepts, use groups=."
        )
    usage = Usage()
    for term in formula:
        usage.terms.append([])
        for factor in term.factors:
            usage.terms[-1].append(FactorUsage(factor.expr))
            if factor.eval_method.value == "lookup":
                usage.add(factor.expr)
            elif factor.eval_method.value == "python":
                _Expression(factor.expr, usage).check()
    return formula, usage


def _term_bound(node: Any) -> float:
    """At least the number of terms that the node expands to, found without expanding it."""
    total = 0.0
    while hasattr(node, "operator") and node.operator.symbol in ("+", "-") and len(node.args) == 2:
        node, right = node.args
        total += _term_bound(right)
    if not hasattr(node, "operator"):
        return total + 1
    sizes = [_term_bound(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = str(node.args[1])
        within = power.isdigit() and int(power) <= 6 and sizes[0] ** int(power) <= 100 * MAX_TERMS
        return total + (sum(math.comb(int(sizes[0]), k + 1) for k in range(int(power))) if within else math.inf)
    return total + (math.prod(sizes) if node.operator.symbol == ":" else math.prod(s + 1 for s in sizes) - 1)


class _Expression:
    """One factor written in Python syntax."""

    def __init__(self, text: str, usage: Usage) -> None:
        self.text, self.usage, self.quoted = text, usage, dict[str, str]()
        self.factor = usage.terms[-1][-1]

    def refusal(self, reason: str) -> DataError:
        return DataError(
            f"The term {self.text!r} is not allowed in a formula: {reason}. Formulas may use columns, arithmetic, "
            f"comparisons and {listing(sorted(n for n in _FUNCTIONS if '.' not in n), 30)}. "
            "Compute anything else as a column of the table."
        )

    def check(self) -> None:
        parts = _QUOTED.split(self.text)
        for k in range(1, len(parts), 2):
            # Nested quotes could be split differently here and in formulaic.
            if set(parts[k][1:-1]) & set("`'\"\\"):
                raise self.refusal("it has a quote or a backslash inside quotes")
            if parts[k][0] == "`":
                self.quoted[f"{_PLACEHOLDER}{k}"], parts[k] = parts[k][1:-1], f" {_PLACEHOLDER}{k} "
        try:
            self.visit(ast.parse("".join(parts).strip(), mode="eval").body)
        except (SyntaxError, RecursionError):
            raise self.refusal("it isn't a valid expression") from None

    def visit(self, node: ast.expr) -> bool:
        """Check a node, and tell whether its value comes from a column."""
        match node:
            case ast.Name(id=name):
                self.usage.add(self.quoted.get(name, name))
                return True
            case ast.Constant() | ast.UnaryOp(operand=ast.Constant()):
                return False
            case ast.UnaryOp(operand=operand):
                return self.visit(operand)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                if any([self.visit(item) for item in items]):  # noqa: C419 (every item must be visited)
                    raise self.refusal("a list may hold only constants")
                return False
            case ast.Compare(left=left, comparators=[right]):
                return self.visit(left) | self.visit(right)
            case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
                return self.visit_arithmetic(left, operator, right)
            case ast.Attribute() if ast.unparse(node) in _CONTRASTS:
                return False
            case ast.Call(func=function) if ast.unparse(function) in _FUNCTIONS | _CONTRASTS:
                return self.visit_call(node)
        raise self.refusal(f"it uses {ast.unparse(node.func if isinstance(node, ast.Call) else node)}")

    def visit_arithmetic(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> bool:
        # Text or lists times a number, and towers of powers, could exhaust memory.
        for side in (left, right):
            value = side.value if isinstance(side, ast.Constant) else 0
            if isinstance(side, ast.List | ast.Tuple) or not isinstance(value, int | float):
                raise self.refusal("arithmetic is for numbers")
        from_column = self.visit(left) | self.visit(right)
        nested = any(isinstance(side, ast.Call) for side in (left, right))
        if not from_column and (isinstance(operator, ast.Pow) or nested):
            raise self.refusal("write a constant as a plain number")
        return from_column

    def visit_call(self, node: ast.Call) -> bool:
        name = ast.unparse(node.func)
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if any(keyword.arg is None or keyword.arg.startswith("_") for keyword in node.keywords):
            raise self.refusal("it has a hidden argument")
        if name.removeprefix("np.") in ELEMENTWISE | {"I"}:
            if node.keywords or any(
                isinstance(a, ast.Constant) and isinstance(a.value, str | bytes) for a in arguments
            ):
                raise self.refusal(f"{name} takes only numbers")
        elif name in _BASES:
            sizes = [*node.args[1:], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
            for size in sizes:
                if not (
                    isinstance(size, ast.Constant) and isinstance(size.value, int) and size.value <= _MAX_BASIS_SIZE
                ):
                    raise self.refusal(f"df and degree must be whole numbers up to {_MAX_BASIS_SIZE}")
                self.factor.basis_size = max(self.factor.basis_size, size.value)
        elif name == "C" and node.args and isinstance(first := node.args[0], ast.Name):
            self.factor.column = self.quoted.get(first.id, first.id)
            self.usage.add(self.factor.column, factor=True)
            return any([True, *map(self.visit, arguments[1:])])
        return any([self.visit(argument) for argument in arguments])  # noqa: C419
