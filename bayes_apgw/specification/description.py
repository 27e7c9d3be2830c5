"""A model in words."""

import math

import pandas as pd

from ..family.parameters import NATURAL_NAME
from .specification import Specification

_PREDICTORS = {
    "tau": "log phi",
    "beta": "log lam",
    "alpha": "log gamma",
    "nu": "log(kappa + 1)",
    "cure": "logit p",
}


def short_name(spec: Specification) -> str:
    """M(...) lists the scales that are estimated, and the other components that have covariates."""
    designs = spec.structure.designs
    return f"M({', '.join(n for n, design in designs.items() if design.levels or n not in ('alpha', 'nu'))})"


def time_scale_line(spec: Specification) -> str:
    structure, arguments = spec.structure, spec.arguments
    unit = f" {arguments.time_unit}" if arguments.time_unit else ""
    unit = unit.removesuffix("s") if structure.time_scale == 1 else unit
    if "tau" in arguments.held:
        origin = " (from fixed=)"
    else:
        origin = " (the median event time)" if arguments.time_scale == "auto" else ""
    role = "it centres the default prior of tau" if "tau" in structure.designs else "phi = 1 / time scale"
    return f"Time scale: {structure.time_scale:.5g}{unit}{origin}; {role}"


def with_time_scale(table: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    """So that a plain table shows the scale wherever it is printed."""
    return table.rename_axis(columns=f"time scale {spec.structure.time_scale:.5g}")


def time_label(spec: Specification) -> str:
    """For an axis. A column's name may tell the unit, unless it is only a lower bound."""
    arguments = spec.arguments
    return (
        f"time ({arguments.time_unit})" if arguments.time_unit else "time" if arguments.time_upper else arguments.time
    )


def data_line(spec: Specification) -> str:
    counts = ", ".join(f"{count:,.10g} {kind}" for kind, count in spec.facts.counts.items())
    weighted = "" if spec.arguments.weights is None else " (outcomes counted by weight)"
    return f"Data: {counts}{weighted}; follow-up to {spec.facts.follow_up:.4g}"


def equations(spec: Specification) -> list[str]:
    structure, arguments = spec.structure, spec.arguments
    survival = "p + (1 - p) exp(-H(t))" if structure.mixture else "exp(-H(t))"
    lines = [
        f"{'S' if arguments.background is None else 'net S'}(t) = {survival}",
        "H(t) = lam (kappa + 1) / kappa ((1 + (phi t)^gamma / (kappa + 1))^kappa - 1)",
    ]
    for name, predictor in _PREDICTORS.items():
        offset = structure.offsets[name]
        if name in structure.designs:
            line = f"{predictor} = x'{name}, with x from {structure.designs[name].formula!r}"
        elif name == "cure":
            continue
        else:
            line = f"{NATURAL_NAME[name]} = {math.expm1(offset) if name == 'nu' else math.exp(offset):.5g}"
        if name in structure.groups:
            line += f"; {predictor} varies by {structure.groups[name].column} as Normal(0, {name}_sd)"
        lines.append(line)
    if (background := arguments.background) is not None:
        source = f"the rates in column {background!r}" if isinstance(background, str) else repr(background)
        lines.append(f"all-cause hazard = net hazard + {source}")
    return lines


def prior_lines(spec: Specification) -> list[str]:
    labels = spec.structure.labels
    width = max(map(len, labels))
    lines = [f"{label:<{width}} ~ {text}" for label, text in zip(labels, spec.prior.texts, strict=True)]
    if spec.arguments.borrow is not None:
        lines.append(f"times the likelihood of an earlier study, to the power {spec.arguments.borrow.weight:g}")
    return lines


def describe(spec: Specification) -> str:
    def indented(lines: list[str]) -> list[str]:
        return [f"  {line}" for line in lines]

    heading = [f"APGW model {short_name(spec)}", *indented(equations(spec)), time_scale_line(spec)]
    return "\n".join([*heading, data_line(spec), *indented(spec.facts.notes), "Priors", *indented(prior_lines(spec))])
