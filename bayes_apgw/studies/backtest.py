"""Back-tests: censoring a study at an earlier time and refitting, to see whether its later course is predicted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..assessment.overlays import fitted_curves, observed_strata
from ..assessment.strata import Strata
from ..common.display import Displayed
from ..common.inputs import plain_numbers
from ..common.labels import ByLevel, Colour, Styling
from ..common.progress import progress
from ..common.streams import unnamed_stream
from ..data.outcome import Outcome
from ..errors import ConvergenceWarning, DataError, diverted_warnings, listing, paragraph, unknown_name, warn
from ..inference.nuts import sample
from ..inference.posterior import Settings
from ..nonparametric.estimators import at_risk, greenwood_sum, survival_curve
from ..nonparametric.observed import ObservedStrata
from ..prediction.ensemble import Ensemble
from ..specification.specification import Specification, respecify
from ..wrappers.forecasting import forecast
from ..wrappers.plateau import Curable
from .cure_average import Sampling, average_of
from .cure_structures import Candidate, cure_structures
from .runner import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Back-test predictions are judged against the Kaplan-Meier estimate, which is too noisy once few are at risk. So they
# are judged at the last time when every stratum has at least `_FEWEST_AT_RISK` subjects at risk, and also at least the
# share `_SHARE_AT_RISK` of its subjects.
_FEWEST_AT_RISK = 20
_SHARE_AT_RISK = 0.05
# A back-test censors the data early and refits, unless that leaves too little to fit. There must remain at least
# `FEWEST_EVENTS` events, and at least `FEWEST_EVENT_TIMES` distinct event times.
FEWEST_EVENTS = 40
FEWEST_EVENT_TIMES = 8
# An arbitrary number, combined with the fit's seed to give a back-test its own random numbers for simulating the
# sampling error of the Kaplan-Meier estimate.
_NOISE_STREAM = 1958


class ShortenedFit(NamedTuple):
    """A back-test's fit of the model to its data after censoring them at an earlier time.

    Attributes
    ----------
    cut
        The time at which the data were censored.
    fit, forecast
        The draws of the model as it is stated, and those of its forecast over structures.
    problems
        Why a fit did not converge, or empty text if all did.
    """

    cut: float
    fit: Ensemble
    forecast: Ensemble
    problems: str


@dataclass(frozen=True, repr=False)
class Backtest(Displayed):
    """The result of `Model.backtest`: how well fits to shortened data predicted the survival that was seen later.

    The shortened data predict in two ways: by the model as it is stated, and by `Model.forecast`.

    Attributes
    ----------
    table : DataFrame
        One line for each reach, stratum and predictor. With exactly two strata, their difference has lines too.

        - ``reach``: the time that is predicted, as a multiple of the time at which the data were cut.
        - ``group``, ``predictor``: the stratum, and whether the plain fit or the forecast made the prediction.
        - ``cut``: the time at which the data were censored for the refit.
        - ``horizon``: the time that is predicted. It is the last at which every stratum has at least 20 subjects, and
          at least 5% of its subjects, at risk.
        - ``observed``: the Kaplan-Meier estimate at the horizon, from all the data.
        - ``median``, ``lower``, ``upper``: the prediction of ``observed``, with a 95% interval that includes the
          sampling error of the Kaplan-Meier estimate after the cut.
        - ``covered``: whether the interval holds ``observed``.
        - ``error``: the absolute difference between ``median`` and ``observed``.
        - ``score``: the interval's width, plus 40 times any distance by which it misses ``observed``. Lower is better.
    notes : tuple of str
        Why a reach was skipped, or is not to be trusted.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    _refits: dict[float, ShortenedFit] = field(compare=False)
    _strata: Strata = field(compare=False)
    _groups: ObservedStrata = field(compare=False)

    def plot(
        self,
        reach: float | None = None,
        *,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot a back-test's predictions from the shortened data, over the Kaplan-Meier curves of all the data.

        The band is the forecast. The dotted lines are the limits from the model as it is stated.

        Parameters
        ----------
        reach : float, optional
            Which refit to show, by its ``reach`` in the table: the time that is predicted over the time of the cut. By
            default, the first.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.backtest import plot_backtest

        if reach is None:
            reach = next(iter(self._refits))
        if reach not in self._refits:
            raise unknown_name("reach", reach, self._refits)
        refit = self._refits[reach]
        times = np.union1d(self._groups.grid(refit.cut * reach), [refit.cut])
        forecasts = fitted_curves(refit.forecast, self._strata, "survival", times)
        fits = fitted_curves(refit.fit, self._strata, "survival", times)
        return plot_backtest(self._groups, refit.cut, times, forecasts, fits, Styling(labels, colors), ax)

    def _display(self) -> list[str | pd.DataFrame]:
        by_predictor = self.table.groupby("predictor")
        covered = by_predictor["covered"].sum()
        error = by_predictor["error"].mean()
        score = by_predictor["score"].mean()
        verdict = (
            f"Of {len(self.table) // 2}, the forecast's intervals held what happened in {covered['forecast']}, and the "
            f"fit's in {covered['fit']}. The forecast's mean error was {error['forecast']:.3f}, and the fit's "
            f"{error['fit']:.3f}. Their scores, which add 40 times any miss to the width, were {score['forecast']:.2f} "
            f"and {score['fit']:.2f}. The lines of one study are not independent, so this is a check and no proof."
        )
        parts: list[str | pd.DataFrame] = ["Back-test of survival at the horizon", self.table]
        if len(self._strata) == 2:
            first, second = self._groups.outcomes
            parts.append(f"The difference is {second} minus {first}.")
        return [*parts, verdict, *self.notes]


def backtest(
    spec: Specification,
    strata: Strata,
    reach: float | Sequence[float],
    curable: Curable,
    settings: Settings,
    progressbar: bool,
) -> Backtest:
    """Run `Model.backtest`: refit to data that are censored early, and score the predictions of later survival.

    Survival is predicted at one time, the `judging_horizon`. For each number in ``reach`` there is one refit, to the
    data censored at that time divided by that number.
    """
    reaches = plain_numbers(reach)
    if reaches is None or not reaches.size or not np.all((reaches > 1) & (reaches < np.inf)):
        raise DataError(f"reach= must be one or more numbers above 1, such as 2.5, not {reach!r}.")
    _require_plain_follow_up(spec)
    groups = observed_strata([spec], strata)
    horizon = judging_horizon(groups.outcomes)

    refits = {}
    notes = []
    try:
        candidates = cure_structures(spec)
    except DataError as error:
        candidates = {}
        notes.append(f"The forecast is from the stated model alone, without other structures. {error}")
    with progress(reaches.size, "Back-testing", progressbar) as bar:
        for multiple in reaches.ravel().tolist():
            cut = horizon / multiple
            if has_enough_events(spec.rows.outcome, cut):
                refits[multiple] = refit_up_to(spec, candidates, cut, curable, settings)
                if refits[multiple].problems:
                    notes.append(f"At reach {multiple:g} a fit did not converge. " + refits[multiple].problems)
            else:
                notes.append(
                    f"Reach {multiple:g} is skipped: by time {cut:.4g} there were under {FEWEST_EVENTS} events at "
                    f"{FEWEST_EVENT_TIMES} distinct times."
                )
            bar.update()
    if not refits:
        raise DataError(" ".join([*notes, _advice_on_reach(spec.rows.outcome, horizon)]))
    lines = [line for each, refit in refits.items() for line in _lines(each, refit, strata, groups, horizon)]
    return Backtest(pd.DataFrame(lines), tuple(notes), refits, strata, groups)


def _advice_on_reach(outcome: Outcome, horizon: float) -> str:
    """Advice for when every early cut of a back-test left too few events: the largest ``reach=`` that works, if any.

    The reach is ``horizon``, the time that is predicted, divided by the time at which the data are cut.
    """
    for cut in np.unique(outcome.time[outcome.event & (outcome.time < horizon)]):
        if has_enough_events(outcome, cut):
            reach = math.floor(10 * horizon / cut - 1e-9) / 10
            if reach > 1:
                return f"Give a smaller reach=; these data allow up to {reach:g}."
            break
    return "This study has too few events for a back-test at any reach. Use check() and plot_survival() instead."


def _require_plain_follow_up(spec: Specification) -> None:
    """Raise a `DataError` if the model has a feature that a back-test can't handle, such as late entry."""
    outcome = spec.rows.outcome
    background = spec.arguments.background_hazard
    obstacles = {
        "late entry, or several rows for a subject": outcome.entry.any(),
        "an effect that changes with after()": spec.structure.cuts,
        "interval-censored rows": outcome.interval.any(),
        "weights that aren't counts": not outcome.weights_are_counts,
        "a background known only at each row's exit, and not at the cut": background and background.exit_column,
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise DataError(
                "A back-test judges by the Kaplan-Meier curve of subjects followed from time 0, and this model has "
                f"{obstacle}. Use check() and plot_survival() to judge the fit."
            )


def judging_horizon(outcomes: dict[str, Outcome]) -> float:
    """The time at which a back-test judges its predictions: the last at which every stratum has enough at risk.

    ``outcomes`` has each stratum's outcomes, by its label.
    """
    small = [label for label, outcome in outcomes.items() if outcome.weights.sum() < _FEWEST_AT_RISK]
    if small:
        raise DataError(
            f"A back-test needs {_FEWEST_AT_RISK} at risk in each group, and {listing(small)} has fewer. "
            "Choose larger groups with by=; by=[] takes everyone together."
        )
    ends = []
    for outcome in outcomes.values():
        enough = max(_FEWEST_AT_RISK, _SHARE_AT_RISK * outcome.weights.sum())
        ends.append(outcome.time[at_risk(outcome, outcome.time) >= enough].max())
    return float(min(ends))


def has_enough_events(outcome: Outcome, cut: float) -> bool:
    """Whether enough events, at enough distinct times, happened by the time ``cut`` for a back-test to refit."""
    seen = outcome.event & (outcome.time <= cut) & (outcome.weights > 0)
    return outcome.weights[seen].sum() >= FEWEST_EVENTS and len(np.unique(outcome.time[seen])) >= FEWEST_EVENT_TIMES


def censored_at(outcome: Outcome, cut: float) -> Outcome:
    """The outcomes as they would have been if follow-up had stopped at the time ``cut``."""
    return replace(
        outcome, time=np.minimum(outcome.time, cut), upper=np.where(outcome.upper <= cut, outcome.upper, np.inf)
    )


def refit_up_to(
    spec: Specification, candidates: Mapping[str, Candidate], cut: float, curable: Curable, settings: Settings
) -> ShortenedFit:
    """Fit a model and forecast from its data censored at the time ``cut``, and warn if a fit doesn't converge.

    The forecast is over the structures in ``candidates``, or of the model itself if there are none.
    """
    posterior = sample(_shortened(spec, cut), settings)
    problems = list(posterior.diagnostics.problems)
    fit = Ensemble.of_posterior(posterior, warns=False)
    averaged = fit
    if candidates:
        shortened = {name: each._replace(spec=_shortened(each.spec, cut)) for name, each in candidates.items()}
        sampling = Sampling(settings, settings.random_seed, Run(client=None, checkpoint=None, progressbar=False))
        # Warnings about priors belong to the fit of the whole data, and would only confuse here.
        with diverted_warnings():
            pool = average_of(spec, shortened, None, sampling)
        problems += pool.convergence_problems
        averaged = replace(pool.ensemble, warns=False)
    if problems:
        warn(f"A fit to the data up to {cut:.4g} did not converge. " + paragraph(problems), ConvergenceWarning)
    return ShortenedFit(cut, fit, forecast(averaged, curable), paragraph(problems))


def _shortened(spec: Specification, cut: float) -> Specification:
    """The model that the user would have had if follow-up had stopped at the time ``cut``."""
    return respecify(spec, spec.rows.with_outcome(censored_at(spec.rows.outcome, cut), spec.row_schedules()))


def _lines(
    reach: float, refit: ShortenedFit, strata: Strata, groups: ObservedStrata, horizon: float
) -> list[dict[str, object]]:
    """The lines of `Backtest.table` that score one refit's predictions of each stratum's survival at ``horizon``.

    The stated model is scored first, and then the forecast. ``reach`` is ``horizon``
    over the time at which the data were cut, and ``groups`` has each stratum's full outcomes.
    """
    lines = []
    for predictor, ensemble in {"fit": refit.fit, "forecast": refit.forecast}.items():
        curves = fitted_curves(ensemble, strata, "survival", np.array([horizon]), most_draws=ensemble.size)
        survival = {label: draws.ravel() for label, draws in curves.items()}
        for group, scores in judge(survival, groups.outcomes, refit.cut, horizon, ensemble.seed).items():
            lines.append(
                {"reach": reach, "group": group, "predictor": predictor, "cut": refit.cut, "horizon": horizon} | scores
            )
    return lines


def judge(
    survival: dict[str, np.ndarray], outcomes: dict[str, Outcome], cut: float, horizon: float, seed: int
) -> dict[str, dict[str, object]]:
    """Score each stratum's predicted survival at ``horizon`` against its Kaplan-Meier estimate from all the data.

    ``survival`` has each stratum's draws, from a fit to the data censored at the time ``cut``. The sampling error of
    the Kaplan-Meier estimate between ``cut`` and ``horizon`` is added to them. The result has the scores by stratum.
    With exactly two strata it also has "difference", for the second minus the first.
    """
    rng = unnamed_stream([seed, _NOISE_STREAM])
    predicted = {}
    observed = {}
    for label, outcome in outcomes.items():
        noise = np.sqrt(greenwood_sum(outcome, cut, horizon)) * rng.standard_normal(len(survival[label]))
        predicted[label] = np.minimum(survival[label] * np.exp(noise), 1.0)
        observed[label] = float(survival_curve(outcome)(horizon))
    if len(outcomes) == 2:
        first, second = outcomes
        predicted["difference"] = predicted[second] - predicted[first]
        observed["difference"] = observed[second] - observed[first]
    return {label: _scores(predicted[label], observed[label]) for label in predicted}


def _scores(draws: np.ndarray, observed: float) -> dict[str, object]:
    """The columns of `Backtest.table` that compare predictive ``draws`` with one ``observed`` value."""
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    miss = max(lower - observed, observed - upper, 0.0)
    return {
        "observed": observed,
        "median": median,
        "lower": lower,
        "upper": upper,
        "covered": bool(miss == 0),
        "error": abs(median - observed),
        "score": upper - lower + miss / 0.025,
    }
