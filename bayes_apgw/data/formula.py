"""Parsing a formula into its terms, and the columns that they read."""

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

MAX_LENGTH = 10_000
MAX_TERMS = 1_000

_QUOTED = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")""")


@dataclass(frozen=True)
class ParsedFormula:
    """Each factor of ``terms`` is looked up by its text: in the table, or among the values of ``expressions``."""

    terms: SimpleFormula
    expressions: dict[str, Expression]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self._readings() for name in each.as_factor + each.as_is))

    @property
    def as_is(self) -> set[str]:
        return {name for each in self._readings() for name in each.as_is}

    @property
    def as_factor(self) -> set[str]:
        return {name for each in self._readings() for name in each.as_factor}

    @property
    def cuts(self) -> list[float]:
        """The times at which some term changes."""
        return sorted({cut for each in self._readings() for cut in each.cuts})

    def reading(self, factor: Factor) -> Reading:
        if factor.expr in self.expressions:
            return self.expressions[factor.expr].reading
        return Reading() if _is_number(factor) else Reading(as_is=[factor.expr])

    def columns_by_term(self) -> list[list[str]]:
        readings = [[self.reading(factor) for factor in term.factors] for term in self.terms]
        return [[name for each in term for name in each.as_factor + each.as_is] for term in readings]

    def steady_part(self, varying: Iterable[str]) -> str:
        """The formula without the terms that change with time, or that read one of these columns."""
        kept = []
        for term, columns in zip(self.terms, self.columns_by_term(), strict=True):
            changes = set(columns) & set(varying) or any(self.reading(factor).cuts for factor in term.factors)
            if columns and not changes:
                kept.append(":".join(map(self._spelling, term.factors)))
        return " + ".join(kept) or "1"

    def _spelling(self, factor: Factor) -> str:
        is_plain = factor.expr in self.expressions or factor.expr.isidentifier() or _is_number(factor)
        return factor.expr if is_plain else f"`{factor.expr}`"

    def _readings(self) -> Iterator[Reading]:
        return (self.reading(factor) for term in self.terms for factor in term.factors)


def _is_number(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.LITERAL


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


@lru_cache(maxsize=64)
def parse(text: str) -> ParsedFormula:
    """The right-hand side ``text``, once every term has passed the allow-list."""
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

    def looked_up(factor: Factor) -> Factor:
        if _is_number(factor):
            return factor
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return Factor(quoted.column(factor.expr), eval_method="lookup")
        expression = Expression(factor.expr, quoted)
        expressions[expression.text] = expression
        return Factor(expression.text, eval_method="lookup")

    return ParsedFormula(SimpleFormula([Term(map(looked_up, term.factors)) for term in formula]), expressions)


def _without_backticks(text: str, quoted: QuotedNames) -> str:
    """formulaic would give `CD4+` and `CD4-` one identifier."""
    if "_quoted_column_" in text:
        raise DataError(f"The formula {text!r} has a name that is kept for the library's own use. Rename that column.")
    parts = _QUOTED.split(text)
    for k in range(1, len(parts), 2):
        if parts[k].startswith("`"):
            parts[k] = f" {quoted.identifier(parts[k][1:-1])} "
    return "".join(parts)


def refuse_powers_of_one_term(text: str) -> None:
    """In a formula, a term crossed with itself is that term, and not its square."""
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
