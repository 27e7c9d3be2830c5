"""`Fit.sensitivity`: how far an estimate moves under other priors, formulas and weights of outside information."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..assessment.follow_up import FollowUp, follow_up_verdict
from ..common.cells import Cells
from ..common.display import Displayed
from ..common.labels import ByLevel, Colour, Styling
from ..common.summaries import STATISTICS
from ..errors import with_remedy
from ..estimates.estimate import Origin
from ..prior.widths import can_widen
from ..specification.description import time_scale_line
from ..specification.specification import Specification
from .conflict import check_conflict, conflict_sentences
from .cure_structures import settings_for
from .power_scaling import log_densities, needing_refits, other_widths, parameter_sensitivities, scaled
from .refits import OriginalEstimate, Variant, VariantEstimate, warn_of_failures
from .runner import Run
from .sensitivity_averages import averaged, forecasts, structures_to_average
from .sensitivity_sentences import sentences
from .structures import alternatives
from .variants import without_shifts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The sensitivity table's name for the average over ways to allow for cure, weighted by their marginal likelihoods.
_AVERAGED = "averaged by evidence"
# The changes to the priors that a sensitivity analysis tries: each one's name, and its factor on every prior's width.
_WIDTHS = {"priors twice as wide": 2.0, "priors half as wide": 0.5}
_COLUMNS = [
    *("analysis", "variant", "estimate", *STATISTICS, "shift"),
    *("elpd", "elpd_diff", "dse", "method", "pareto_k", "ok", "problem", "distance"),
]


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayed):
    """How an estimate moves with the priors and the model's structure (where covariates act, and the kind of cure).

    Attributes
    ----------
    table : DataFrame
        One line for each variant (a changed version of the model) and each line of the estimate:

        - ``analysis``: the kind of variant, which is fitted, prior, evidence (another weight for an outside source),
          structure, average, or forecast (that of `Model.forecast`, with each choice of ``curable=``).
        - ``variant``, ``estimate``: the name of the variant, and the label of the estimate's line.
        - ``mean``, ``median``, ``sd``, ``lower``, ``upper``: the estimate's posterior summary, with a 95% interval.
        - ``shift``: the change in the median, in units of the fitted model's posterior SD. Where a heavy tail inflates
          that SD, the SD of a normal distribution with the same quartiles is used.
        - ``distance``: the most by which the probability of exceeding any value changes, from 0 to 1.
        - ``elpd``, ``elpd_diff``, ``dse``: for a structure, its LOO score, the difference from the fitted model's
          score, and the standard error of that difference.
        - ``method``: whether the line comes from the original fit, a refit or reweighted draws.
        - ``pareto_k``: the diagnostic of reweighting, where that was tried. Smaller is more reliable.
        - ``ok``, ``problem``: whether the fit converged, and if not, why.
    conflicts : DataFrame
        One line for each coefficient, with its power-scaling sensitivity to its ``prior`` and to the ``likelihood``,
        and a ``diagnosis``.
    follow_up : FollowUp
        The result of `Fit.follow_up` for the fitted model.
    sentences : tuple of str
        The findings in words.
    label : str
        The name of the quantity that was estimated.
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
        """Draw a forest plot of the estimate under every change to the model that the sensitivity analysis tried.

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


def analyse(
    original: OriginalEstimate, origin: Origin | None, base_elpd: np.ndarray, follow_up: FollowUp, run: Run
) -> Sensitivity:
    """Run `Fit.sensitivity`: compute the estimate under other priors and forms of the model, and describe the results.

    ``original`` has the fit and its estimate, and ``origin`` can make that estimate from other draws. ``base_elpd`` is
    each subject's leave-one-out log predictive density under the fit, and ``follow_up`` says whether follow-up is long
    enough to estimate cure.
    """
    posterior = original.posterior
    densities = log_densities(posterior)
    scalings = other_widths(original, _WIDTHS)
    outside = _other_outside_weights(posterior.spec)
    structures = alternatives(posterior.spec)
    candidates, remarks = structures_to_average(posterior.spec)
    variants = needing_refits(scalings) | outside
    variants |= {name: Variant(spec, loo=True) for name, spec in structures.items()}
    to_average = {
        name: Variant(candidate.spec, for_average=True, settings=settings_for(name, posterior.settings))
        for name, candidate in candidates.items()
    }
    refitted = original.refit(variants | to_average, run)

    diagnostics = posterior.diagnostics
    fitted = VariantEstimate(original.base_figures, diagnostics.ok, " ".join(diagnostics.problems), base_elpd)
    lines = [_with_loo(original, "as fitted", fitted, base_elpd).assign(analysis="fitted", method="fitted")]
    for name, scaling in scalings.items():
        lines.append(original.lines(name, scaling.reweighted or refitted[name], analysis="prior", **scaling.columns))
    for name in outside:
        lines.append(original.lines(name, refitted[name], analysis="evidence", method="refitted"))
    for name in structures:
        lines.append(
            _with_loo(original, name, refitted[name], base_elpd).assign(analysis="structure", method="refitted")
        )
    shown = {name: refitted[name] for name in variants}
    if candidates:
        shown[_AVERAGED] = averaged(original, candidates, refitted)
        lines.append(original.lines(_AVERAGED, shown[_AVERAGED], analysis="average", method="refitted"))
        by_choice, more_remarks = forecasts(original, origin, candidates, refitted)
        remarks += more_remarks
        for name, estimate in by_choice.items():
            lines.append(original.lines(name, estimate, analysis="forecast", method="refitted"))
    warn_of_failures(shown)
    table = pd.concat(lines, ignore_index=True).reindex(columns=_COLUMNS)

    diagnoses = parameter_sensitivities(posterior, densities)
    conclusions = sentences(table, diagnoses, original.base) + _priors_left_alone(posterior.spec) + remarks
    if posterior.spec.outside_sources:
        conclusions += conflict_sentences(check_conflict(posterior.spec, posterior.settings, progressbar=False))
    if posterior.spec.structure.allows_cure:
        conclusions.append(follow_up_verdict(follow_up))
    return Sensitivity(
        table=table,
        conflicts=diagnoses,
        follow_up=follow_up,
        sentences=tuple(conclusions),
        label=original.base.label,
        _base=original.base,
        _time_scale=time_scale_line(posterior.spec),
        _unreliable_loo=frozenset(name for name in structures if not refitted[name].loo_reliable),
    )


def _other_outside_weights(spec: Specification) -> dict[str, Variant]:
    """Two changed models for each outside source (such as an earlier study), by name.

    One leaves the source out, and one halves its weight.
    """
    variants = {}
    for source in spec.outside_sources:
        left_out = without_shifts(spec) if source.rows.shifted else scaled(spec, source.label, 0.0)
        variants[f"{source.label} evidence left out"] = Variant(left_out)
        variants[f"{source.label} evidence at half its weight"] = Variant(scaled(spec, source.label, 0.5))
    return variants


def _priors_left_alone(spec: Specification) -> list[str]:
    """A sentence that names the parameters whose priors can't be made wider or narrower; empty if there are none."""
    labels = [spec.structure.labels[k] for k, description in spec.prior.own.items() if not can_widen(description)]
    if not labels:
        return []
    return [
        with_remedy(
            f"The priors of {', '.join(labels)} have no width to change, and were left alone.", "Use vary_priors()."
        )
    ]


def _with_loo(
    original: OriginalEstimate, variant: str, estimate: VariantEstimate, base_elpd: np.ndarray
) -> pd.DataFrame:
    """The sensitivity table's lines for the ``estimate`` under the changed model that is named ``variant``.

    If that model has a leave-one-out (LOO) score, the lines compare it with the ``original`` fit's. ``base_elpd`` is
    each subject's leave-one-out log predictive density under the original fit.
    """
    if estimate.elpd is None:
        return original.lines(variant, estimate)
    differences = estimate.elpd - base_elpd
    columns = {
        "elpd": estimate.elpd.sum(),
        "elpd_diff": differences.sum(),
        "dse": np.sqrt(len(differences) * differences.var(ddof=1)),
    }
    if not estimate.loo_reliable:
        estimate = replace(estimate, problem=f"{estimate.problem} LOO is unreliable for some rows.".strip())
    return original.lines(variant, estimate, **columns)
