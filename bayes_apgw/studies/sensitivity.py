"""Would other assumptions change the answer? One table, one plot and a few sentences."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..assessment.follow_up import FollowUp
from ..common.display import Displayed
from ..specification.description import time_scale_line
from .power_scaling import conflicts, log_densities, plan
from .refits import RunOptions, Study, figures
from .structures import alternatives

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Halving and doubling a normal prior's SD.
_POWERS = (0.25, 4.0)
# In posterior SDs: below the first a move is slight, and above the second it is large.
_SLIGHT, _LARGE = 0.3, 1.0


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayed):
    """How an estimate moves with the priors and with the model's structure.

    Attributes
    ----------
    table : DataFrame
        By ``analysis`` (fitted, prior, structure), ``variant`` and ``estimate``: the summary with a 95% interval;
        ``shift``, the median's move in the fitted model's posterior SDs; and for structures ``elpd``,
        ``elpd_diff`` from the fitted model, and its standard error ``dse``.
    conflicts : DataFrame
        Each coefficient's power-scaling sensitivity to its prior and to the likelihood, with a diagnosis.
    follow_up : FollowUp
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
    _null: float | None = field(compare=False)
    _time_scale: str = field(compare=False)
    _unreliable_loo: frozenset[str] = field(default=frozenset(), compare=False)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A forest plot of the estimate under every variant."""
        from ..plots.sensitivity import plot_sensitivity

        return plot_sensitivity(self.table, self.label, self._null, self._unreliable_loo, ax)

    def _display(self) -> list[str | pd.DataFrame]:
        columns = ["variant", "estimate", "mean", "median", "lower", "upper", "shift", "elpd_diff", "dse", "ok"]
        shown = self.table[columns].drop(columns=["estimate"] if self.table["estimate"].nunique() == 1 else [])
        return [f"Sensitivity of the {self.label}", *self.sentences, shown, self._time_scale]


def analyse(study: Study, base_elpd: np.ndarray, follow_up: FollowUp, **options: Unpack[RunOptions]) -> Sensitivity:
    spec, densities = study.spec, log_densities(study.spec, study.draws)
    priors, prior_refits = plan(study, densities, ["prior"], _POWERS)
    structures = alternatives(spec)
    refitted = study.refit(prior_refits | structures, loo=True, **options)

    def lines(analysis: str, name: str, values: dict[str, Any]) -> pd.DataFrame:
        values = {key: value for key, value in values.items() if key != "sensitivity"}
        elpd, reliable = values.pop("elpd_i", None), values.pop("loo_reliable", True)
        if elpd is not None and analysis != "prior":
            gap = elpd - base_elpd
            values |= {"elpd": elpd.sum(), "elpd_diff": gap.sum(), "dse": np.sqrt(len(gap) * gap.var(ddof=1))}
            values["problem"] = (values["problem"] + " LOO is unreliable for some rows." * (not reliable)).strip()
        return study.lines(name, values).assign(analysis=analysis)

    diagnostics = study.draws.diagnostics
    fitted = figures(study.base) | {
        "elpd_i": base_elpd,
        "ok": diagnostics.ok,
        "problem": " ".join(diagnostics.problems),
    }
    parts = [lines("fitted", "as fitted", fitted | {"method": "fitted"})]
    for (name, values), wording in zip(priors.items(), ("priors twice as wide", "priors half as wide"), strict=True):
        parts.append(lines("prior", wording, values | refitted.get(name, {})))
    parts += [lines("structure", name, refitted[name] | {"method": "refitted"}) for name in structures]
    table = pd.concat(parts, ignore_index=True)
    last = ["elpd", "elpd_diff", "dse", "method", "pareto_k", "ok", "problem"]
    table = table[["analysis", *table.columns.drop(["analysis", *last]), *last]]

    diagnoses = conflicts(spec, study.draws, densities)
    sentences = _sentences(table, diagnoses, study.base.label)
    sentences += [follow_up._sentence()] * spec.structure.allows_cure
    return Sensitivity(
        table,
        diagnoses,
        follow_up,
        tuple(sentences),
        study.base.label,
        study.base._reading.null,
        time_scale_line(spec),
    )


def _sentences(table: pd.DataFrame, diagnoses: pd.DataFrame, label: str) -> list[str]:
    usable = table[table["ok"].astype(bool) & table["shift"].notna()]
    fitted = table[table["analysis"] == "fitted"].drop_duplicates("estimate").set_index("estimate")

    def move(line: pd.Series) -> str:
        before = fitted.loc[line["estimate"]]
        figure = "mean" if np.isfinite([before["mean"], line["mean"]]).all() else "median"
        where = f" for {line['estimate']}" * (line["estimate"] != label)
        spread = "in every draw" if line["sd"] == 0 else f"{line['lower']:.3g}, {line['upper']:.3g}"
        return f"from {before[figure]:.3g} to {line[figure]:.3g} ({spread}){where}"

    def verdict(lines: pd.DataFrame) -> tuple[str, pd.Series]:
        largest = lines.loc[lines["shift"].abs().idxmax()]
        size = abs(largest["shift"])
        return (
            "barely moves" if size < _SLIGHT else "moves somewhat" if size < _LARGE else "moves a lot",
            largest,
        )

    sentences = []
    if len(lines := usable[usable["analysis"] == "prior"]):
        words, largest = verdict(lines)
        sentences.append(
            f"The {label} {words} with the priors' scales: "
            f"the largest change, with {largest['variant']}, is {move(largest)}."
        )
    structures = usable[usable["analysis"] == "structure"]
    # By LOO, a structure is clearly worse if it loses more than 4 and more than two standard errors.
    worse = (structures["elpd_diff"] < -4) & (structures["elpd_diff"] < -2 * structures["dse"])
    ruled_out = (structures["variant"] == "cure ruled out") & ("cure" in label)
    if len(lines := structures[~worse & ~ruled_out]):
        sentences.append(f"It {verdict(lines)[0]} with the model's structure, among structures that LOO can't reject.")
        largest = lines.loc[lines["shift"].abs().groupby(lines["variant"]).idxmax()].sort_values(
            "shift", key=abs, ascending=False
        )
        named = largest[(largest["shift"].abs() >= _LARGE) | (np.arange(len(largest)) == 0)]
        sentences += [
            f"With {line['variant']} it goes {move(line)}; LOO changes by {_loo(line)}." for _, line in named.iterrows()
        ]
    for _, line in structures[ruled_out & ~worse].drop_duplicates("variant").iterrows():
        sentences.append(
            f"A model with cure ruled out is not clearly worse by LOO, {_loo(line)}, so the data don't establish cure."
        )
    if len(lines := structures[worse].drop_duplicates("variant")):
        listed = "; ".join(f"{line['variant']}, {_loo(line)}" for _, line in lines.iterrows())
        sentences.append(f"By LOO these fit clearly worse: {listed}.")
    if len(bad := table.loc[~table["ok"].astype(bool), "variant"].unique()):
        sentences.append(f"These failed or didn't converge, and are left out above: {', '.join(bad)}.")
    for diagnosis, group in diagnoses[diagnoses["diagnosis"] != ""].groupby("diagnosis"):
        sentences.append(f"Power-scaling flags {', '.join(group.index)}: {diagnosis}.")
    return sentences


def _loo(line: pd.Series) -> str:
    return f"{line['elpd_diff']:+.1f} (SE {line['dse']:.1f})"
