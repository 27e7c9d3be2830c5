"""Tables of a fit's coefficients, and the hazard, time and odds ratios that they stand for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..coding.structure import Structure
from ..common.display import ShownTable
from ..common.interval_text import interval_heading, interval_texts
from ..common.summaries import summarise
from ..data.formula import parse
from ..family.cure_forms import MIXTURE, NON_MIXTURE
from ..inference.diagnostics import convergence
from ..inference.posterior import Posterior
from ..specification.description import time_scale_line, with_time_scale


def coefficient_table(posterior: Posterior, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.summary`: each coefficient's posterior summary and convergence statistics."""
    labels = posterior.spec.structure.labels
    coefficients = slice(len(labels))
    columns = summarise(posterior.flat[:, coefficients], ci_prob) | convergence(posterior.theta[..., coefficients])
    table = pd.DataFrame(columns, labels)
    table.attrs = {"ci_prob": ci_prob, "time_scale": time_scale_line(posterior.spec)}
    return with_time_scale(table, posterior.spec)


class Ratio(NamedTuple):
    """A coefficient, expressed as the hazard ratio, time ratio or odds ratio that it stands for.

    Attributes
    ----------
    coefficient
        The coefficient's name, such as "beta[treatment]".
    column
        The column of the data whose effect the coefficient is.
    name
        The kind of ratio in words, such as "hazard ratio, within a group".
    meaning
        What the ratio compares, such as "treatment = 1 against the reference".
    draws
        The ratio in each draw, with shape (draws,).
    """

    coefficient: str
    column: str
    name: str
    meaning: str
    draws: np.ndarray


def coefficients_for_a_paper(posterior: Posterior, ci_prob: float, decimals: int | None) -> pd.DataFrame:
    """The table of `Fit.table`: each coefficient's median and interval as text, beside those of any ratio it gives."""
    structure = posterior.spec.structure
    heading = interval_heading(ci_prob)
    table = pd.DataFrame("", structure.labels, [f"coefficient, {heading}", "ratio", f"ratio, {heading}"])
    for label, draws in zip(structure.labels, posterior.flat.T, strict=False):
        table.loc[label, f"coefficient, {heading}"] = interval_texts(draws[:, None], ci_prob, decimals)[0]
    for ratio in ratios(posterior):
        (text,) = interval_texts(ratio.draws[:, None], ci_prob, decimals)
        table.loc[ratio.coefficient, ["ratio", f"ratio, {heading}"]] = [ratio.name, text]
    return ShownTable.of(with_time_scale(table, posterior.spec), "Coefficients")


def ratios(posterior: Posterior) -> Iterator[Ratio]:
    """Yield a `Ratio` for each coefficient that alone gives a hazard, time or odds ratio for all rows and times."""
    structure = posterior.spec.structure
    for component, design in structure.designs.items():
        slopes = posterior.flat[:, structure.slices[component]]
        for term, (column, level) in design.plain_terms().items():
            name = _ratio_name(structure, component, column)
            if name is None:
                continue
            is_hazard_ratio = component == structure.proportional_hazards_component
            if posterior.spec.arguments.background is not None and (is_hazard_ratio or component == "tau"):
                name = f"excess {name}" if is_hazard_ratio else f"net {name}"
            draws = slopes[:, design.names.index(term)]
            meaning = f"one more of {column}"
            if level is not None:
                meaning = f"{column} = {level} against the reference"
            elif posterior.spec.few_levels.get(column) == [0, 1]:
                meaning = f"{column} = 1 against the reference"
            # A positive coefficient in tau, the log of the factor that multiplies time, shortens survival times. So its
            # time ratio is exp(-coefficient). So is the hazard ratio of a coefficient in non-mixture cure.
            is_reversed = component == "tau" or (component == "cure" and is_hazard_ratio)
            values = np.exp(-draws if is_reversed else draws)
            yield Ratio(f"{component}[{term}]", column, name, meaning, values)


def _ratio_name(structure: Structure, component: str, column: str) -> str | None:
    """The name of the ratio that a column's coefficient in a component stands for, or None if it is no simple ratio.

    There is none if the component is a shape (alpha or nu) or has no intercept, or if the column is in several terms of
    its formula. Nor is there a hazard ratio (beta) or time ratio (tau) if the column is also in another component,
    other than a mixture's cure. Under non-mixture cure, a column has a ratio only if it is in one component alone.
    """
    name = structure.components[component].ratio
    design = structure.designs[component]
    if name is None or not design.has_intercept:
        return None
    if sum(column in columns for columns in parse(design.formula).columns_by_term()) > 1:
        return None
    others = set(structure.components_with(column)) - {component}
    if structure.cure_form == NON_MIXTURE:
        if others:
            return None
        return f"{name}, within a group" if structure.groups else name
    others.discard("cure")
    if component == "cure":
        return f"{name}, within a group" if "cure" in structure.groups else name
    if others:
        return None
    return ", ".join([name, *_conditions(structure)])


def _conditions(structure: Structure) -> Iterator[str]:
    """Yield the phrases that say for whom a hazard or time ratio holds: "among the uncured", "within a group".

    The first applies in a cure mixture, and the second in a model with group effects.
    """
    if structure.cure_form == MIXTURE:
        yield "among the uncured"
    if structure.groups:
        yield "within a group"
