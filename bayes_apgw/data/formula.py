"""Parsing a formula, and making sure that evaluating it can do nothing but arithmetic on columns."""

import ast
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Term, Token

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
        if factor:
            self.as_factor.add(name)
        else:
            self.as_is.add(name)


def quote_columns(text: str, columns: Iterable[object]) -> str:
    """Put backticks round column names with spaces or dots, where the formula spells them out."""
    awkward = [c for c in columns if isinstance(c, str) and re.fullmatch(r"[^\W\d]\w*([ .]\w+)+", c)]
    if not awkward or len(text) > MAX_LENGTH:
        return text
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])({names})(?![\w.(])", re.IGNORECASE)
    parts = _QUOTED.split(text)  # Unquoted and quoted text alternate.
    parts[::2] = [pattern.sub(r"`\1`", unquoted) for unquoted in parts[::2]]
    return "".join(parts)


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
        usage.terms.append(_check_term(term, usage))
    return formula, usage


def _check_term(term: Term, usage: Usage) -> list[FactorUsage]:
    """Check each factor of a term, and add the columns that it reads to ``usage``."""
    factors = []
    for factor in term.factors:
        factor_usage = FactorUsage(factor.expr)
        if factor.eval_method.value == "lookup":
            usage.add(factor.expr)
        elif factor.eval_method.value == "python":
            _Expression(factor.expr, usage, factor_usage).check()
        factors.append(factor_usage)
    return factors


def _term_bound(node: ASTNode | Token) -> float:
    """At least the number of terms that the node expands to, found without expanding it."""
    total = 0.0
    # A loop, since a long sum is nested too deeply for recursion.
    while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-") and len(node.args) == 2:
        node, right = node.args
        total += _term_bound(right)
    if not isinstance(node, ASTNode):
        return total + 1
    sizes = [_term_bound(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        return total + _power_bound(sizes[0], exponent=str(node.args[1]))
    if node.operator.symbol == ":":
        return total + math.prod(sizes)
    crossed = math.prod(size + 1 for size in sizes) - 1
    return total + crossed


def _power_bound(size: float, exponent: str) -> float:
    """The number of interactions among ``size`` terms up to that order; inf if they are too costly to expand."""
    if not exponent.isdigit():
        return math.inf
    order = int(exponent)
    if order > 6 or size**order > 100 * MAX_TERMS:
        return math.inf
    return sum(math.comb(int(size), k) for k in range(1, order + 1))


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)


def _may_be_number(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return not isinstance(node, ast.List | ast.Tuple)


class _Expression:
    """One factor written in Python syntax."""

    def __init__(self, text: str, usage: Usage, factor: FactorUsage) -> None:
        self.text = text
        self.usage = usage
        self.factor = factor
        # The names in backticks, by the identifiers that stand in for them.
        self.quoted: dict[str, str] = {}

    def refusal(self, reason: str) -> DataError:
        return DataError(
            f"The term {self.text!r} is not allowed in a formula: {reason}. Formulas may use columns, arithmetic, "
            f"comparisons and {listing(sorted(n for n in _FUNCTIONS if '.' not in n), 30)}. "
            "Compute anything else as a column of the table."
        )

    def check(self) -> None:
        parts = _QUOTED.split(self.text)
        for k in range(1, len(parts), 2):
            inside = parts[k][1:-1]
            # Nested quotes could be split differently here and in formulaic.
            if set(inside) & set("`'\"\\"):
                raise self.refusal("it has a quote or a backslash inside quotes")
            if parts[k].startswith("`"):
                identifier = f"{_PLACEHOLDER}{k}"
                self.quoted[identifier] = inside
                parts[k] = f" {identifier} "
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
                if self.visit_all(items):
                    raise self.refusal("a list may hold only constants")
                return False
            case ast.Compare(left=left, comparators=[right]):
                return self.visit_all([left, right])
            case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
                return self.visit_arithmetic(left, operator, right)
            case ast.Attribute() if ast.unparse(node) in _CONTRASTS:
                return False
            case ast.Call(func=function) if ast.unparse(function) in _FUNCTIONS | _CONTRASTS:
                return self.visit_call(node)
        raise self.refusal(f"it uses {ast.unparse(node.func if isinstance(node, ast.Call) else node)}")

    def visit_all(self, nodes: Iterable[ast.expr]) -> bool:
        """Check every node, and tell whether any value comes from a column."""
        from_column = [self.visit(node) for node in nodes]
        return any(from_column)

    def visit_arithmetic(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> bool:
        # Text or lists times a number, and towers of powers, could exhaust memory.
        if not (_may_be_number(left) and _may_be_number(right)):
            raise self.refusal("arithmetic is for numbers")
        from_column = self.visit_all([left, right])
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
            if node.keywords or any(map(_is_text, arguments)):
                raise self.refusal(f"{name} takes only numbers")
        elif name in _BASES:
            self.check_basis_size(node)
        elif name == "C" and node.args and isinstance(first := node.args[0], ast.Name):
            self.factor.column = self.quoted.get(first.id, first.id)
            self.usage.add(self.factor.column, factor=True)
            self.visit_all(arguments[1:])
            return True
        return self.visit_all(arguments)

    def check_basis_size(self, node: ast.Call) -> None:
        named = [keyword.value for keyword in node.keywords if keyword.arg in ("df", "degree")]
        for argument in [*node.args[1:], *named]:
            size = argument.value if isinstance(argument, ast.Constant) else None
            if not isinstance(size, int) or size > _MAX_BASIS_SIZE:
                raise self.refusal(f"df and degree must be whole numbers up to {_MAX_BASIS_SIZE}")
            self.factor.basis_size = max(self.factor.basis_size, size)
