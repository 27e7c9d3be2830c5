"""The methods that every predictor of a study shares: plots, wrappers, simulation, saving and the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from ..assessment import overlays
from ..assessment.strata import Strata, stratify
from ..common.display import Displayed, capitalised
from ..common.inputs import Columns, Level, Seed, TableLike
from ..common.labels import ByLevel, Colour, Styling
from ..common.streams import stream
from ..errors import DataError, NotAvailableError
from ..estimates.estimate import Estimate
from ..estimates.predictor import Predictor
from ..prediction.ensemble import Ensemble
from ..prediction.target import GroupMode
from ..simulation.new_study import simulate_from
from ..simulation.replicates import replicate_table
from ..storage.fit_file import FileContents, SavedAverage, write_file
from ..storage.fit_tree import SavedFit
from ..studies.backtest import Backtest
from ..studies.conflict import Conflict
from ..studies.sensitivity import Sensitivity
from ..studies.tipping import TippingPoint
from ..tables.cycles import tabulate_cycles
from ..wrappers.forecasting import forecast
from ..wrappers.waning import waning
from .any_model import AnyModel, table_of
from .cycles import Cycles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..report.report import Destination, ReportOptions

# The results that a user may give to a report as ``sensitivity=``.
type Analysis = Sensitivity | pd.DataFrame | TippingPoint | Conflict | Backtest
type Analyses = Analysis | Sequence[Analysis] | Mapping[str, Analysis]


class StudyPredictor(Predictor, Displayed):
    """A `Predictor` that knows its study: a fit, an average, a prior sample, a maximum likelihood fit or a forecast.

    Plotted curves are standardised over each group's rows and, like the data's own, include any background hazard.
    Where the last 0.1% of rows would more than double the time axis, it stops before them and says so.
    """

    # Each subclass says what it is, and how a user gets one, for the errors that send a user from one kind to another.
    _kind: ClassVar[str]
    _made_by: ClassVar[str]

    def __init__(self, ensemble: Ensemble, model: AnyModel) -> None:
        super().__init__(ensemble)
        self._model = model

    def plot_survival(
        self,
        by: Columns | None = None,
        *,
        until: float | None = None,
        at_risk: bool = True,
        ci_prob: float = 0.95,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Survival with credible bands over the Kaplan-Meier curves, or Turnbull's for intervals.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        until : float, optional
            The end of the time axis. What lies beyond the data is marked. A forecast is shown to 2.5 times the
            follow-up by default.
        at_risk : bool, default True
            Show the numbers at risk under the axis.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> ax = fit.plot_survival(until=15)
        >>> ax.figure.savefig("survival.png")
        """
        return overlays.plot_survival(
            self._ensemble, self._strata(by), until, at_risk, ci_prob, Styling(labels, colors), ax
        )

    def plot_hazard(
        self,
        by: Columns | None = None,
        *,
        until: float | None = None,
        bins: int | None = None,
        ci_prob: float = 0.95,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The hazard with credible bands, over the data's event rates in bins.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        until : float, optional
            The end of the time axis. What lies beyond the data is marked.
        bins : int, optional
            How many, with about equal numbers of events. By default it grows with the events, up to 15.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        return overlays.plot_hazard(self._ensemble, self._strata(by), until, bins, ci_prob, Styling(labels, colors), ax)

    def forecast(self) -> "WrappedPredictor":
        """Predictions whose intervals allow for the hazard to drift after follow-up ends.

        Within each group's follow-up they are unchanged. Beyond it each draw follows a damped trend with
        random drift in the log hazard, or in the log excess hazard if there is a background.

        Any waning acts on the forecast's curves, whether `waning` is called before this or after it.

        Returns
        -------
        WrappedPredictor
            A `Predictor` of every quantity and contrast but those of cure.

        Raises
        ------
        DataError
            If few were at risk until late in follow-up, as when time is age; or if this is a prior sample, or is a
            forecast already.

        Warns
        -----
        AssumptionWarning
            If the hazard is still rising steeply, as with wear-out, which a forecast would damp.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.forecast().survival(times=20).summary()[["treatment", "median", "upper"]].round(1)
           treatment  median  upper
        0          0     0.1    0.2
        1          1     0.3    0.4
        """
        return self._with_ensemble(forecast(self._ensemble))

    def waning(self, variable: str, reference: Level, *, start: float, end: float | None = None) -> "WrappedPredictor":
        """Predictions in which the effect of a covariate, such as the treatment, wears off.

        Between two times each row's log hazard moves linearly to that of the same row at the reference level. With a
        background, that is the excess hazard. Averages over rows are taken afterwards.

        Parameters
        ----------
        variable : str
            A covariate of the model.
        reference : str or number
            Its value without the treatment.
        start : float
            The time up to which the effect is whole, in the model's unit.
        end : float, optional
            The time from which there is none. By default the effect ends at once, at ``start``.

        Returns
        -------
        WrappedPredictor
            A `Predictor` of every quantity and contrast.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> waned = fit.waning("treatment", 0, start=2, end=4)
        >>> ratio = waned.contrast("hazard", "treatment", (0, 1), "ratio", times=[2, 3, 4])
        >>> ratio.summary()["median"].round(1).tolist()
        [0.7, 0.8, 1.0]
        """
        return self._with_ensemble(waning(self._ensemble, variable, reference, start, end))

    def cycles(
        self,
        by: str | None = None,
        levels: Sequence[Level] | None = None,
        newdata: TableLike | None = None,
        *,
        length: float,
        until: float,
        discount_rate: float = 0.0,
        all_cause: bool | None = None,
        group: GroupMode | None = None,
        draws: int = 1000,
        progressbar: bool = True,
    ) -> Cycles:
        """Survival and transition probabilities for a cost-effectiveness model, by arm, draw and cycle.

        Parameters
        ----------
        by : str, optional
            The covariate whose levels are the arms. Everyone is given each in turn. Without it there is one arm.
        levels : sequence, optional
            The arms, if not all of its levels.
        newdata : DataFrame or dict, optional
            The population to average over. By default, the fitted rows.
        length : float
            Of a cycle, in the model's unit: a month is ``1 / 12`` if times are in years.
        until : float
            The time horizon, which must be a whole number of cycles.
        discount_rate : float, default 0
            For the mean that is given as a check: 3.5% a year is ``log(1.035)`` if times are in years.
        all_cause : bool, optional
            Include the background hazard. Unlike in other predictions, that is the default if there is one.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        draws : int, default 1000
            At most so many are kept, evenly spaced.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Cycles
            Its `Cycles.save` writes a workbook or a CSV file.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> table = fit.cycles("treatment", length=0.5, until=5).to_frame()
        >>> list(table), len(table)
        (['arm', 'draw', 'cycle', 'start', 'end', 'survival', 'transition'], 20000)
        """
        table = tabulate_cycles(
            self._ensemble,
            by,
            levels,
            newdata,
            length=length,
            until=until,
            discount_rate=discount_rate,
            all_cause=all_cause,
            group=group,
            draws=draws,
            progressbar=progressbar,
        )
        return Cycles(table)

    def replicate(self, replicates: int = 200, *, random_seed: Seed = None) -> pd.DataFrame:
        """Predictive data sets with the study's own covariates, entry and censoring.

        Parameters
        ----------
        replicates : int, default 200
            How many; each is from another draw.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        DataFrame
            The data sets, one under another:

            - ``replicate``: the number of the data set.
            - ``row``: the position of the fitted row. One with a whole-number weight appears that many times.
              A subject with several rows has one lifetime, under its first row's position, with a line for each
              period of its covariates.
            - ``entry``, ``time``, ``time_upper``: at risk from ``entry``, with the event in ``(time, time_upper]``.
            - ``event``: 0 if right-censored, and otherwise 1.
            - The covariates, and any subject column.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.replicate(10, random_seed=1).shape
        (2840, 7)
        """
        return replicate_table(self._ensemble, replicates, stream(random_seed, "replicates"))

    def simulate(
        self,
        newdata: TableLike | None = None,
        *,
        censoring: float | None = None,
        follow_up: float | None = None,
        entry: str | None = None,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """A new study from one random draw, with any forecast or waning.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates of its subjects. By default the fitted ones; a row with a whole-number weight becomes
            that many subjects. A value may be a `CovariatePath`.
        censoring : float, optional
            The expected share of censored rows, reached by adding exponential drop-out.
        follow_up : float, optional
            The time at which everyone still at risk is censored. Without ``censoring`` it defaults to the fitted
            study's.
        entry : str, optional
            A column of entry times. Lifetimes are drawn given survival to them.
        random_seed : int or Generator, optional
            The same seed gives the same draws, on one machine and set of package versions.

        Returns
        -------
        DataFrame
            The covariates; ``time``, to the event or to censoring; and ``event``, 1 for an event and 0 if censored.
            Where covariates change, a subject has a row for each period, with its ``subject`` number and ``start``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> study = fit.simulate({"treatment": [0, 1] * 200}, follow_up=3, random_seed=1)
        >>> list(study.columns)
        ['treatment', 'time', 'event']
        """
        return simulate_from(self._ensemble, newdata, censoring, follow_up, entry, stream(random_seed, "new study"))

    def plot_predictive(
        self,
        by: Columns | None = None,
        *,
        replicates: int = 200,
        ci_prob: float = 0.95,
        random_seed: Seed = None,
        labels: ByLevel[str] | None = None,
        colors: ByLevel[Colour] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The data's Kaplan-Meier curves within the band of those from `replicate`.

        Parameters
        ----------
        by : str or sequence of str, optional
            Columns of the data to split by; a number with many values is cut into thirds. By default, the model's
            covariates, if those make few groups.
        replicates : int, default 200
            The number of data sets behind the band.
        ci_prob : float, default 0.95
            The share of them that the band holds at each time.
        random_seed : int or Generator, optional
            By default it follows from the fit's, so the picture is the same each time.
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        rng = stream(self._ensemble.seed if random_seed is None else random_seed, "replicates")
        return overlays.plot_predictive(
            self._ensemble, self._strata(by), replicates, ci_prob, rng, Styling(labels, colors), ax
        )

    def save(self, path: str | Path, *, include_data: bool = True, overwrite: bool = False) -> None:
        """Write one netCDF file, which `load` and ArviZ open. An interrupted save leaves any earlier file whole.

        The file of an average has every fit and the weights. That of a forecast or a waned predictor also has the fit
        or average that it was made from.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.nc``.
        include_data : bool, default True
            If False the file has no patient rows. It still predicts, but can't standardise, check or refit.
        overwrite : bool, default False
            Replace the file if it exists.

        Raises
        ------
        DataError
            If the file exists, or its folder doesn't; or if these draws are from a prior or from `Model.mle`.
        """
        write_file(FileContents(self._saved_form(), self._ensemble.wrappers), path, include_data, overwrite)

    def report(
        self,
        path: str | Path,
        *,
        title: str | None = None,
        overwrite: bool = False,
        estimates: Mapping[str, Estimate] | None = None,
        sensitivity: Analyses | None = None,
        by: str | None = None,
        discount_rate: float | None = None,
    ) -> None:
        """Write one self-contained HTML page about these predictions and the models behind them.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.html``.
        title : str, optional
            The page's heading.
        overwrite : bool, default False
            Replace the file if it exists.
        estimates : mapping, optional
            Your own `Estimate` under each of some headings, such as a gain with waning.
        sensitivity : result, list or dict, optional
            Analyses to include, as for `Fit.report`.
        by : str, optional
            The treatment's column. Each of its levels is set against the first, the reference. By default, that is
            done for the first three covariates that have two levels.
        discount_rate : float, optional
            For the lifetime gain of a model with a background table, per unit of its time, as in `mean`. By default
            3.5% a year, or none if the model has no ``time_unit``.

        Raises
        ------
        DataError
            If the file exists, or its folder doesn't; or if these draws are from a prior or from `Model.mle`.
        """
        from ..report.report import Destination, ReportOptions

        options = ReportOptions(by, discount_rate, estimates or {}, sensitivity, self._ensemble.wrappers)
        self._write_report(options, Destination(path, title, overwrite))

    def _strata(self, by: Columns | None) -> Strata:
        return stratify(self._ensemble.spec, table_of(self._model), by)

    def _with_ensemble(self, wrapped: Ensemble) -> "WrappedPredictor":
        """The predictor for these same draws once a wrapper has been added to them."""
        return WrappedPredictor(self, wrapped)

    def _saved_form(self) -> SavedFit | SavedAverage:
        """The fit or average as a file holds it. Only draws from a posterior can be saved."""
        raise DataError(
            f"{capitalised(self._kind)} can't be saved. Make it again with {self._made_by}, or save model.fit()."
        )

    def _write_report(self, options: "ReportOptions", destination: "Destination") -> None:
        raise DataError(f"A report describes a posterior, so {self._kind} has none. Use model.fit().report().")

    def _where_to_find(self, name: str, owner: "type[StudyPredictor]") -> str:
        """The advice for a user who asks this predictor for an attribute that only the class ``owner`` has."""
        return f"Ask {owner._kind}, which {owner._made_by} gives."

    if not TYPE_CHECKING:  # A type checker would take this to allow every attribute.

        def __getattr__(self, name: str) -> Any:
            """Raise an error for a missing attribute, which says which kind of predictor has it if any does."""
            for owner in StudyPredictor.__subclasses__():
                is_there = hasattr(owner, name) or name in owner.__annotations__
                if is_there and not name.startswith("_") and not isinstance(self, owner):
                    advice = self._where_to_find(name, owner)
                    raise NotAvailableError(f"{capitalised(self._kind)} has no {name!r}. {advice}")
            return object.__getattribute__(self, name)


class WrappedPredictor(StudyPredictor):
    """The result of `StudyPredictor.forecast` or `StudyPredictor.waning`, or of both in either order.

    It predicts, contrasts, plots, simulates, saves and reports as a fit does. A forecast raises a `DataError` for
    questions about cure, and an `AssumptionWarning` for predictions beyond five times the follow-up.

    Attributes
    ----------
    fitted : Fit or ModelAverage
        The fit, average or other predictor that this was made from, without any forecast or waning.
    """

    _kind = "a forecast or a waned predictor"
    _made_by = "forecast() or waning()"
    fitted: StudyPredictor

    def __init__(self, fitted: StudyPredictor, wrapped: Ensemble) -> None:
        super().__init__(wrapped, fitted._model)
        self.fitted = fitted

    def _with_ensemble(self, wrapped: Ensemble) -> "WrappedPredictor":
        return WrappedPredictor(self.fitted, wrapped)

    def _saved_form(self) -> SavedFit | SavedAverage:
        return self.fitted._saved_form()

    def _write_report(self, options: "ReportOptions", destination: "Destination") -> None:
        self.fitted._write_report(options, destination)

    def _where_to_find(self, name: str, owner: type[StudyPredictor]) -> str:
        if hasattr(type(self.fitted), name) or name in vars(self.fitted):
            return f"That belongs to {self.fitted._kind}, so ask the one that this was made from: .fitted.{name}."
        return super()._where_to_find(name, owner)

    def _display(self) -> list[str | pd.DataFrame]:
        wrappers = self._ensemble.wrappers
        heading = f"Predictions with {' and '.join(dict.fromkeys(wrapper.label for wrapper in wrappers))}"
        tables = [table for wrapper in wrappers for table in wrapper.tables()]
        return [heading, *tables, *self._ensemble.notes]
