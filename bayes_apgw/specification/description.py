"""Text that describes a model: its short name, equations, reference time ("time scale"), data and priors."""

import math

import pandas as pd

from ..family.cure_forms import NON_MIXTURE
from ..family.parameters import NATURAL_NAME
from .specification import Specification


def short_name(spec: Specification) -> str:
    """A short name for the model, such as ``M(tau, alpha)``.

    It lists ``tau``, ``beta`` and ``cure`` if they are estimated, and ``alpha`` and ``nu`` only if they have
    covariates.
    """
    shapes = ("alpha", "nu")
    named = [name for name, design in spec.structure.designs.items() if design.has_covariates or name not in shapes]
    if spec.structure.cure_form == NON_MIXTURE:
        named[named.index("cure")] = "non-mixture cure"
    return f"M({', '.join(named)})"


def time_scale_text(spec: Specification) -> str:
    """The model's reference time, and how it was chosen, as in "Time scale: 2.5 years (the median event time)"."""
    arguments = spec.arguments
    time_scale = spec.structure.time_scale
    text = f"Time scale: {time_scale:.5g}"
    if arguments.time_unit:
        text += " " + (arguments.time_unit.removesuffix("s") if time_scale == 1 else arguments.time_unit)
    if "tau" in arguments.fixed_links:
        text += " (from fixed=)"
    elif arguments.time_scale == "auto":
        text += " (the median event time)"
    return text


def time_scale_line(spec: Specification) -> str:
    """A line of text that gives the model's time scale (its reference time) and says what the model uses it for."""
    role = "it centres the default prior of tau" if "tau" in spec.structure.designs else "phi = 1 / time scale"
    return f"{time_scale_text(spec)}; {role}"


def with_time_scale(table: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    """The table with the model's time scale (its reference time) as the name of the column axis, so that it prints."""
    return table.rename_axis(columns=f"time scale {spec.structure.time_scale:.5g}")


def time_label(spec: Specification) -> str:
    """The label for a plot's time axis: "time" with its unit if that is known, and otherwise the time column's name.

    The name may tell the unit. But if the column holds only the lower bounds of intervals, the label is just "time".
    """
    arguments = spec.arguments
    if arguments.time_unit:
        return f"time ({arguments.time_unit})"
    return "time" if arguments.time_upper else arguments.time


def data_line(spec: Specification) -> str:
    """A line that gives the numbers of rows and of each kind of outcome, and the length of follow-up."""
    counts = ", ".join(f"{count:,.10g} {kind}" for kind, count in spec.facts.counts.items())
    weighted = "" if spec.arguments.weights is None else " (outcomes counted by weight)"
    return f"Data: {counts}{weighted}; follow-up to {spec.facts.follow_up:.4g}"


def equations(spec: Specification) -> list[str]:
    """The model's equations as text: survival, cumulative hazard, linear predictors and any background hazard."""
    structure = spec.structure
    background = spec.arguments.background_hazard
    survival = "exp(-H(t))" if structure.cure_form is None else structure.cure_form.survival
    lines = [
        f"{'S' if background is None else 'net S'}(t) = {survival}",
        "H(t) = lam (kappa + 1) / kappa ((1 + (phi t)^gamma / (kappa + 1))^kappa - 1)",
    ]
    for name, component in structure.components.items():
        predictor = component.predictor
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
    if spec.arguments.joint_entry:
        lines.append("each group was seen only because all of it reached entry")
    if background is not None:
        lines.append(f"all-cause hazard = net hazard + {background.description}")
    return lines


def prior_lines(spec: Specification) -> list[str]:
    """A line of text for each parameter's prior, then one for each earlier study, table of counts or expert opinion."""
    labels = spec.structure.labels
    width = max(map(len, labels))
    lines = [f"{label:<{width}} ~ {text}" for label, text in zip(labels, spec.prior.texts, strict=True)]
    return lines + [f"times {source.description}" for source in spec.outside_sources]


def describe(spec: Specification) -> str:
    """The text of a printed model: its name, equations, time scale (reference time), data and priors."""

    def indented(lines: list[str]) -> list[str]:
        return [f"  {line}" for line in lines]

    heading = [f"APGW model {short_name(spec)}", *indented(equations(spec)), time_scale_line(spec)]
    return "\n".join([*heading, data_line(spec), *indented(spec.facts.notes), "Priors", *indented(prior_lines(spec))])
