"""The report's predictions: for each pattern of covariates if there are few, and otherwise standardised."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ..data.covariates import levels_of
from ..errors import DataError
from ..estimates.estimate import Estimate
from ..estimates.target import pattern_frame
from ..specification.specification import Specification
from .page import Section, cell
from .stand_ins import draw_count, with_binned_covariates, with_some_draws

if TYPE_CHECKING:
    from ..api.fit import Fit

_MOST_CONTRASTS = 3
# A restricted mean costs some hundred survival curves for each row and draw.
_CELLS, _FEWEST_DRAWS = 200_000, 1000
_GROUP_NODES = 50
# Rows times draws in a plot. With a background, rows are not merged.
_PLOT_CELLS, _FEWEST_PLOT_DRAWS = 2_000_000, 100


def _two_level(spec: Specification) -> dict[str, list[Any]]:
    factors = spec.structure.factor_levels
    known = pd.DataFrame(spec.facts.patterns) if spec.stored_rows is None else spec.rows.frame
    found = {}
    for column in spec.structure.covariates:
        if column in factors or (column in known and known[column].nunique() == 2):
            found[column] = factors.get(column) or levels_of(known[column])
    return {column: levels for column, levels in found.items() if len(levels) == 2}


class _Audience:
    """Whom a section's estimates are for, and from which draws."""

    def __init__(self, fit: "Fit", arms: list[str], all_cause: bool = False) -> None:
        spec = fit._spec
        self.options: dict[str, Any] = {"progressbar": False, "all_cause": all_cause}
        self.standardised = spec.facts.patterns is None or (all_cause and bool(spec.arguments.background_columns))
        binned, self.notes = fit, []
        if self.standardised:
            binned = with_binned_covariates(fit, arms, all_cause)
            self.rows = binned._spec.rows.frame.iloc[spec.rows.first_rows(spec.arguments.subject)]
            members = len(self.rows)
            self.notes.append("Estimates are standardised: averaged over everyone's covariates.")
            if binned is not fit:
                self.notes.append("Subjects of like risk are pooled for this, which is a close approximation.")
        else:
            self.rows = pattern_frame(spec)
            members = len(self.rows) * (_GROUP_NODES if spec.structure.groups else 1)
            if spec.structure.groups:
                self.notes.append("Estimates are averaged over the distribution of groups.")
        self.fit = with_some_draws(binned, max(_CELLS // members, _FEWEST_DRAWS))
        if self.fit is not binned:
            self.notes.append(f"They use {draw_count(self.fit):,} of the {draw_count(fit):,} draws.")

    def predict(self, quantity: str, arms: dict[str, list[Any]], **arguments: Any) -> dict[str, Estimate]:
        """By label. Standardised estimates are for each level of the first of ``arms``, given to everyone."""
        method, options = getattr(self.fit, quantity), self.options | arguments
        if not self.standardised:
            return {"": method(self.rows, **options)}
        for column, levels in arms.items():
            return {
                f"{column} = {level}": method(self.rows.assign(**{column: level}), standardize=True, **options)
                for level in levels
            }
        return {"": method(self.rows, standardize=True, **options)}

    def contrast(self, quantity: str, column: str, levels: list[Any], **arguments: Any) -> dict[str, Estimate]:
        rows = self.rows if self.standardised else self.rows.assign(**{column: levels[0]}).drop_duplicates()
        options = self.options | arguments | {"standardize": self.standardised}
        return {"": self.fit.contrast(quantity, column, levels, newdata=rows, **options)}


class Estimates:
    """Fills the sections that predict."""

    def __init__(self, fit: "Fit") -> None:
        self._fit, spec = fit, fit._spec
        self._follow_up = spec.facts.follow_up
        self._unit = spec.arguments.time_unit
        self.two_level = dict(list(_two_level(spec).items())[:_MOST_CONTRASTS])
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, self._follow_up))
        self._landmarks = ticks[(ticks > 0) & (ticks <= self._follow_up)]

    @cached_property
    def _net(self) -> _Audience:
        if self._fit._spec.stored_rows is None and self._fit._spec.facts.patterns is None:
            raise DataError("This is averaged over the rows, and the fit was saved without them.")
        return _Audience(self._fit, list(self.two_level))

    @cached_property
    def _by(self) -> str | None:
        """What to split the rows by, where the default would leave them together."""
        return next(iter(self.two_level), None) if len(self._fit._strata(None)) == 1 else None

    def curves(self, fit: "Fit", section: Section) -> None:
        spec = fit._spec
        if spec.stored_rows is None:
            section.text("Left out: the comparison with the data needs the rows.")
            return
        if spec.arguments.background is None:
            shown, scale = with_binned_covariates(fit, self._kept_apart), "The fitted"
        else:
            shown = with_some_draws(fit, max(_PLOT_CELLS // len(spec.rows), _FEWEST_PLOT_DRAWS))
            scale = "The fitted all-cause"
        if draw_count(shown) < _FEWEST_DRAWS <= draw_count(fit):
            section.text(f"The bands use {draw_count(shown):,} of the draws, so their edges are rough.")
        with section.attempt():
            section.plot(partial(shown.plot_survival, self._by), f"{scale} survival, over the data's own curves.")
        section.plot(partial(shown.plot_hazard, self._by), f"{scale} hazard, over the data's event rates.")

    @property
    def _kept_apart(self) -> list[str]:
        return list(self._fit._spec.facts.patterns or self.two_level)

    def net(self, fit: "Fit", section: Section) -> None:
        if fit._spec.arguments.background is not None:
            section.text("Net survival is what would be seen if the background hazard didn't act.")
        self._survival(section, self._net)

    def all_cause(self, fit: "Fit", section: Section) -> None:
        if isinstance(column := fit._spec.arguments.background, str):
            section.text(f"Left out: this needs a table of hazards, and “{column}” gives the hazard only at exit.")
            return
        section.text("All-cause survival includes the background hazard. The mean is over a whole lifetime.")
        audience = _Audience(fit, list(self.two_level), all_cause=True)
        self._survival(section, audience)
        self._show(section, audience.predict("mean", self.two_level))

    def contrasts(self, fit: "Fit", section: Section) -> None:
        audience = self._net
        section.text(
            " ".join(["P(benefit) is the probability that the first level named does better.", *audience.notes])
        )
        for column, levels in self.two_level.items():
            section.subheading(f"{column} = {levels[1]} against {levels[0]}")
            self._show(section, audience.contrast("survival", column, levels, times=self._landmarks))
            self._show(section, audience.contrast("hazard", column, levels, times=self._landmarks, kind="ratio"))
            self._show(section, audience.contrast("rmst", column, levels))

    def cure(self, fit: "Fit", section: Section) -> None:
        spec = fit._spec
        if not spec.structure.allows_cure:
            section.text("This model rules out cure: kappa is fixed at 0 or more, so everyone has the event in time.")
            return
        net = "" if spec.arguments.background is None else " It is net of the background hazard."
        section.text(f"The cure proportion is the share that never has the event.{net}")
        audience = self._net
        section.text(" ".join(audience.notes))
        self._show(section, cure := audience.predict("cure", self.two_level))
        for column, levels in self.two_level.items():
            self._show(section, audience.contrast("cure", column, levels))
        if len(cure) == 1:
            section.plot(cure[""].plot, "The cure proportion, with its credible interval.")
        if spec.stored_rows is not None:
            _, table, *sentences = audience.fit.follow_up(self._by)._display()
            section.table(pd.DataFrame(table), "Follow-up, and the share of eventual events that is still unseen")
            section.text(" ".join(map(str, sentences)))

    def _survival(self, section: Section, audience: _Audience) -> None:
        arms = [f"Everyone is given each level of {column} in turn." for column in self.two_level]
        section.text(" ".join(audience.notes + arms[: audience.standardised]))
        self._show(section, audience.predict("survival", self.two_level, times=self._landmarks))
        self._show(section, audience.predict("quantile", self.two_level))
        self._show(section, audience.predict("rmst", self.two_level))

    def _show(self, section: Section, estimates: dict[str, Estimate]) -> None:
        estimate = next(iter(estimates.values()))
        caption = estimate.label.replace("survival time quantile", "median survival time")
        lines = pd.concat(list(_labelled_summaries(estimates)))
        if estimate.draws.sizes.get("time", 1) > 1:
            figures = [
                f"{cell(m)} ({cell(a)}, {cell(b)})" for m, a, b in lines[["median", "lower", "upper"]].to_numpy()
            ]
            times = [self._time(time) for time in estimate.draws["time"].to_numpy()]
            table = pd.DataFrame(np.reshape(figures, (-1, len(times))), lines.index[:: len(times)], times)
            caption += " (median and 95% interval)"
        else:
            caption += (
                f", up to {self._time(float(estimate.draws['time'][0]))}" if "time" in estimate.draws.dims else ""
            )
            table = lines.drop(columns=["sd", "scale"], errors="ignore")
            idle = [c for c in ("extrapolated", "prob_infinite") if c in table and not table[c].any()]
            table = table.drop(columns=idle)
        section.table(table, caption[0].upper() + caption[1:])

    def _time(self, time: float) -> str:
        number = f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
        if self._unit is None:
            return f"time {number}"
        return f"{number} {self._unit.removesuffix('s') if time == 1 else self._unit}"


def _labelled_summaries(estimates: dict[str, Estimate]) -> Iterator[pd.DataFrame]:
    """Each summary's figures, indexed by its rows in words."""
    for label, estimate in estimates.items():
        summary = estimate.summary().iloc[:, estimate._keys.shape[1] :]
        labels = [label or row for row in estimate._row_labels()]
        yield summary.set_axis(np.repeat(labels, len(summary) // len(labels)).tolist())
