"""Parsing a formula into its terms, and finding which columns of the table they use.

As in formulaic, a term is a product of "factors", each of which is a column, an expression or a number.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token

from ..errors import DataError
from .expressions import Expression, QuotedNames, Reading

# The most characters that a formula may have.
MAX_LENGTH = 10_000
# The most terms that a formula may expand to.
MAX_TERMS = 1_000

# Matches text in backquotes, single quotes or double quotes.
_QUOTED = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")""")


@dataclass(frozen=True)
class ParsedFormula:
    """A formula that has been expanded into terms, and checked to use only the allowed functions and operators.

    A term is a product of "factors", each of which is a column, an expression or a number.

    Attributes
    ----------
    terms
        The formula's terms. formulaic evaluates none of their factors, but looks each up by its text, among the table's
        columns or the values computed for ``expressions``.
    expressions
        The factors that must be computed, such as ``log(size)``, keyed by their text.
    """

    terms: SimpleFormula
    expressions: dict[str, Expression]

    @property
    def columns(self) -> list[str]:
        """The names of all the table's columns that the formula uses, in order of first use."""
        return list(dict.fromkeys(name for each in self._readings() for name in each.as_factor + each.as_is))

    @property
    def as_is(self) -> set[str]:
        """The columns that the formula uses directly, as in ``age`` or ``log(age)``, and not only as in ``C(age)``."""
        return {name for each in self._readings() for name in each.as_is}

    @property
    def as_factor(self) -> set[str]:
        """The columns that the formula declares categorical, as in ``C(stage)``."""
        return {name for each in self._readings() for name in each.as_factor}

    @property
    def cuts(self) -> list[float]:
        """The sorted times at which a term changes its value: each t in the formula's calls of ``after(t)``."""
        return sorted({cut for each in self._readings() for cut in each.cuts})

    def reading(self, factor: Factor) -> Reading:
        """The columns, ``after()`` times and spline size that ``factor`` uses.

        ``factor`` is one of the things multiplied in a term of this formula, such as ``age`` or ``log(size)``.
        """
        if factor.expr in self.expressions:
            return self.expressions[factor.expr].reading
        return Reading() if _is_number(factor) else Reading(as_is=[factor.expr])

    def plain_column(self, factor: Factor) -> str | None:
        """The column's name if this piece of a formula's term is just a column, as ``age`` and ``C(stage)`` are.

        The result is None for a number, or for any other expression, such as ``log(size)``.
        """
        if factor.expr in self.expressions:
            return self.expressions[factor.expr].categorical_column
        return None if _is_number(factor) else factor.expr

    def columns_by_term(self) -> list[list[str]]:
        """The names of the table's columns that each term of this formula uses, with one list for each term."""
        readings = [[self.reading(factor) for factor in term.factors] for term in self.terms]
        return [[name for each in term for name in each.as_factor + each.as_is] for term in readings]

    def time_constant_formula(self, varying: Iterable[str]) -> str:
        """The text of this formula with only the terms that are constant over time, or "1" if there are none.

        A term is dropped if it uses ``after(t)``, which switches on at time t, or one of the ``varying`` columns, whose
        values change with time.
        """
        kept = []
        for term, columns in zip(self.terms, self.columns_by_term(), strict=True):
            changes = set(columns) & set(varying) or any(self.reading(factor).cuts for factor in term.factors)
            if columns and not changes:
                kept.append(":".join(map(self._spelling, term.factors)))
        return " + ".join(kept) or "1"

    def _spelling(self, factor: Factor) -> str:
        """One column, expression or number as it is written in a formula, in backquotes if a name needs them."""
        is_plain = factor.expr in self.expressions or factor.expr.isidentifier() or _is_number(factor)
        return factor.expr if is_plain else f"`{factor.expr}`"

    def _readings(self) -> Iterator[Reading]:
        return (self.reading(factor) for term in self.terms for factor in term.factors)


def _is_number(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LITERAL


def quote_columns(text: str, columns: Iterable[object]) -> str:
    """The formula ``text`` with backquotes put round each of the ``columns`` whose name has spaces or dots."""
    awkward = [c for c in columns if isinstance(c, str) and re.fullmatch(r"[^\W\d]\w*([ .]\w+)+", c)]
    if not awkward or len(text) > MAX_LENGTH:
        return text
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])({names})(?![\w.(])", re.IGNORECASE)
    parts = _QUOTED.split(text)  # The even-numbered parts are outside quotes, and the odd-numbered ones inside.
    parts[::2] = [pattern.sub(r"`\1`", unquoted) for unquoted in parts[::2]]
    return "".join(parts)


@lru_cache(maxsize=64)
def parse(text: str) -> ParsedFormula:
    """Parse the right-hand side of a formula. Raises if it is invalid, too large, or uses anything not allowed."""
    if len(text) > MAX_LENGTH:
        raise DataError(f"A formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    quoted = QuotedNames()
    plain = _without_backticks(text, quoted)
    try:
        if _term_bound(DefaultFormulaParser().get_ast(plain)) > MAX_TERMS:
            raise DataError(f"The formula {text!r} expands to over {MAX_TERMS:,} terms. Use fewer interactions.")
        formula = Formula(plain)
    except DataError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError, IndexError) as error:
        reason = quoted.restored(str(error)).strip().partition("\n")[0] or "it is nested too deeply"
        raise DataError(f"The formula {text!r} can't be read: {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise DataError(
            f'The formula {text!r} must be a right-hand side alone, such as "treatment + age", without ~ or |. '
            "For varying intercepts, use groups=."
        )

    expressions = {}

    def as_lookup(factor: Factor) -> Factor:
        """Convert one column or expression of a formula to a `Factor` that formulaic only looks up by its text.

        This keeps formulaic from running the text as code. An expression is checked, and added to the enclosing
        function's ``expressions`` to be computed later. A number is returned unchanged.
        """
        if _is_number(factor):
            return factor
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return Factor(quoted.column(factor.expr), eval_method="lookup")
        expression = Expression(factor.expr, quoted)
        expressions[expression.text] = expression
        return Factor(expression.text, eval_method="lookup")

    return ParsedFormula(SimpleFormula([Term(map(as_lookup, term.factors)) for term in formula]), expressions)


def _without_backticks(text: str, quoted: QuotedNames) -> str:
    """The formula ``text`` with each backquoted column name replaced by a Python identifier.

    A name that isn't an identifier gets a placeholder, which is recorded in ``quoted``. formulaic's own replacement
    would give the same identifier to different names, such as ``CD4+`` and ``CD4-``.
    """
    if "_quoted_column_" in text:
        raise DataError(f"The formula {text!r} has a name that is kept for the library's own use. Rename that column.")
    parts = _QUOTED.split(text)
    for k in range(1, len(parts), 2):
        if parts[k].startswith("`"):
            parts[k] = f" {quoted.identifier(parts[k][1:-1])} "
    return "".join(parts)


def refuse_powers_of_one_term(text: str) -> None:
    """Raise if a formula crosses a term with itself, as in ``age ** 2`` or ``age:age``.

    The user probably wants the square, but in a formula such a term is the same as ``age``.
    """
    quoted = QuotedNames()
    nodes = [DefaultFormulaParser().get_ast(_without_backticks(text, quoted))]
    while nodes:
        node = nodes.pop()
        if not isinstance(node, ASTNode):
            continue
        nodes += node.args
        base, *others = node.args
        if not (isinstance(base, Token) and others):
            continue
        symbol = node.operator.symbol
        is_power = symbol in ("**", "^")
        if is_power or (symbol in ("*", ":") and str(others[0]) == str(base)):
            power = quoted.restored(f"I({base} ** {others[0] if is_power else 2})")
            raise DataError(
                f"In the formula {text!r}, {symbol} crosses terms, and a term crossed with itself is unchanged. "
                f"For a power, write {power}."
            )


def _term_bound(node: ASTNode | Token) -> float:
    """An upper bound on the number of terms that a node of a formula's syntax tree expands to.

    The node is not expanded, so that a huge formula can be refused quickly.
    """
    total = 0.0
    # A formula's sums of terms are walked in a loop, because a long sum is nested too deeply for recursion.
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
    """The number of main effects and interactions that a formula's power, such as ``(a + b + c) ** 2``, expands to.

    ``size`` is the number of terms in the brackets. The result is infinity if the exponent is not a whole number, or if
    the power would be too costly to expand.
    """
    if not exponent.isdigit():
        return math.inf
    order = int(exponent)
    if order > 6 or size**order > 100 * MAX_TERMS:
        return math.inf
    return sum(math.comb(int(size), k) for k in range(1, order + 1))
