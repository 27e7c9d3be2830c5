"""Would other assumptions change the answer? One table, one plot and a few sentences."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..assessment.follow_up import FollowUp, follow_up_verdict
from ..common.cells import Cells
from ..common.display import Displayed
from ..common.labels import ByLevel, Colour, Styling
from ..common.summaries import STATISTICS
from ..errors import DataError
from ..prior.widths import can_widen
from ..specification.description import time_scale_line
from ..specification.specification import Specification
from .conflict import check_conflict, conflict_sentences
from .cure_structures import Candidate, cure_structures
from .pooling import NOTABLE_WEIGHT, evidence_weights, pooled
from .power_scaling import conflicts, log_densities, needing_refits, other_widths, scaled
from .refits import Finding, Run, Study, Variant, figures, warn_of_failures
from .sensitivity_sentences import sentences
from .structures import alternatives
from .variants import without_shifts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AVERAGED = "averaged by evidence"
_WIDTHS = {"priors twice as wide": 2.0, "priors half as wide": 0.5}
_COLUMNS = [
    *("analysis", "variant", "estimate", *STATISTICS, "shift"),
    *("elpd", "elpd_diff", "dse", "method", "pareto_k", "ok", "problem", "distance"),
]


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayed):
    """How an estimate moves with the priors and with the model's structure.

    Attributes
    ----------
    table : DataFrame
        One line for each variant and each line of the estimate:

        - ``analysis`` (fitted, prior, evidence, structure or average), ``variant``, ``estimate``: which line is which.
        - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the posterior, with a 95% interval.
        - ``shift``: the median's move, in the fitted model's posterior SDs. Where a heavy tail inflates the SD, the
          quartiles give it.
        - ``distance``: the most by which the probability of exceeding any value changes, from 0 to 1.
        - ``elpd``, ``elpd_diff``, ``dse``: for a structure, its LOO score, the difference from the fitted model's,
          and the standard error of that.
        - ``method``, ``pareto_k``: whether it was fitted, refitted or reweighted, and how safe reweighting was.
        - ``ok``, ``problem``: whether the fit converged, and if not, why.
    conflicts : DataFrame
        By coefficient: its power-scaling sensitivity to its ``prior`` and to the ``likelihood``, and a ``diagnosis``.
    follow_up : FollowUp
        As from `Fit.follow_up`.
    sentences : tuple of str
        The findings in words.
    label : str
        What was estimated.
    """

    table: pd.DataFrame
    conflicts: pd.DataFrame
    follow_up: FollowUp
    sentences: tuple[str, ...]
    label: str
    _base: Cells = field(compare=False)
    _time_scale: str = field(compare=False)
    _unreliable_loo: frozenset[str] = field(default=frozenset(), compare=False)

    def plot(
        self, *, labels: ByLevel[str] | None = None, colors: ByLevel[Colour] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """A forest plot of the estimate under every variant.

        Parameters
        ----------
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.sensitivity import plot_sensitivity

        return plot_sensitivity(self.table, self._base, self._unreliable_loo, Styling(labels, colors), ax)

    def _display(self) -> list[str | pd.DataFrame]:
        shown = self.table[
            ["variant", "estimate", "mean", "median", "lower", "upper", "distance", "elpd_diff", "dse", "ok"]
        ]
        if shown["estimate"].nunique() == 1:
            shown = shown.drop(columns="estimate")
        return [f"Sensitivity of the {self.label}", *self.sentences, shown, self._time_scale]


def analyse(study: Study, base_elpd: np.ndarray, follow_up: FollowUp, run: Run) -> Sensitivity:
    posterior = study.posterior
    densities = log_densities(posterior)
    scalings = other_widths(study, _WIDTHS)
    outside = _other_outside_weights(posterior.spec)
    structures = alternatives(posterior.spec)
    candidates, remarks = _candidates(posterior.spec)
    variants = needing_refits(scalings) | outside
    variants |= {name: Variant(spec, loo=True) for name, spec in structures.items()}
    members = {name: Variant(candidate.spec, for_average=True) for name, candidate in candidates.items()}
    refitted = study.refit(variants | members, run)

    diagnostics = posterior.diagnostics
    fitted = Finding(study.base_figures, diagnostics.ok, " ".join(diagnostics.problems), base_elpd)
    lines = [_with_loo(study, "as fitted", fitted, base_elpd).assign(analysis="fitted", method="fitted")]
    for name, scaling in scalings.items():
        lines.append(study.lines(name, scaling.reweighted or refitted[name], analysis="prior", **scaling.columns))
    for name in outside:
        lines.append(study.lines(name, refitted[name], analysis="evidence", method="refitted"))
    for name in structures:
        lines.append(_with_loo(study, name, refitted[name], base_elpd).assign(analysis="structure", method="refitted"))
    shown = {name: refitted[name] for name in variants}
    if candidates:
        shown[_AVERAGED] = _averaged(study, candidates, refitted)
        lines.append(study.lines(_AVERAGED, shown[_AVERAGED], analysis="average", method="refitted"))
    warn_of_failures(shown)
    table = pd.concat(lines, ignore_index=True).reindex(columns=_COLUMNS)

    diagnoses = conflicts(posterior, densities)
    findings = sentences(table, diagnoses, study.base) + _priors_left_alone(posterior.spec) + remarks
    if posterior.spec.outside_sources:
        findings += conflict_sentences(check_conflict(posterior.spec, posterior.settings, progressbar=False))
    if posterior.spec.structure.allows_cure:
        findings.append(follow_up_verdict(follow_up))
    return Sensitivity(
        table=table,
        conflicts=diagnoses,
        follow_up=follow_up,
        sentences=tuple(findings),
        label=study.base.label,
        _base=study.base,
        _time_scale=time_scale_line(posterior.spec),
        _unreliable_loo=frozenset(name for name in structures if not refitted[name].loo_reliable),
    )


def _other_outside_weights(spec: Specification) -> dict[str, Variant]:
    variants = {}
    for source in spec.outside_sources:
        left_out = without_shifts(spec) if source.rows.shifted else scaled(spec, source.label, 0.0)
        variants[f"{source.label} evidence left out"] = Variant(left_out)
        variants[f"{source.label} evidence at half its weight"] = Variant(scaled(spec, source.label, 0.5))
    return variants


def _priors_left_alone(spec: Specification) -> list[str]:
    labels = [spec.structure.labels[k] for k, description in spec.prior.own.items() if not can_widen(description)]
    if not labels:
        return []
    return [f"The priors of {', '.join(labels)} have no width to change, and were left alone. Use vary_priors()."]


def _candidates(spec: Specification) -> tuple[dict[str, Candidate], list[str]]:
    """The structures of the average, or else why there is none."""
    try:
        return cure_structures(spec), []
    except DataError as error:
        return {}, [f"There is no average over structures. {error}"]


def _averaged(study: Study, candidates: dict[str, Candidate], refitted: dict[str, Finding]) -> Finding:
    members = {name: refitted[name] for name in candidates}
    values = [member.values for member in members.values() if member.values is not None]
    if len(values) < len(members):
        return study.failure(" ".join(f"{name}: {member.problem}" for name, member in members.items() if not member.ok))
    prior_weights = np.array([candidate.prior_weight for candidate in candidates.values()])
    weights = evidence_weights(prior_weights, np.array([member.log_evidence for member in members.values()]))
    problems = [
        f"{name}: {member.problem}"
        for (name, member), weight in zip(members.items(), weights, strict=True)
        if weight >= NOTABLE_WEIGHT and not member.ok
    ]
    return Finding(figures(*pooled(values, weights)), ok=not problems, problem=" ".join(problems))


def _with_loo(study: Study, variant: str, finding: Finding, base_elpd: np.ndarray) -> pd.DataFrame:
    if finding.elpd is None:
        return study.lines(variant, finding)
    gap = finding.elpd - base_elpd
    columns = {"elpd": finding.elpd.sum(), "elpd_diff": gap.sum(), "dse": np.sqrt(len(gap) * gap.var(ddof=1))}
    if not finding.loo_reliable:
        finding = replace(finding, problem=f"{finding.problem} LOO is unreliable for some rows.".strip())
    return study.lines(variant, finding, **columns)
