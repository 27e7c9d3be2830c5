"""The methods that fits, model averages and the like share: plots, extrapolation, simulation, saving and reports."""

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
from ..tables.alternatives import describe_alternatives
from ..tables.cycles import tabulate_cycles
from ..wrappers.forecasting import forecast
from ..wrappers.waning import waning
from .any_model import AnyModel, table_of
from .cycles import Cycles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..report.report import Destination, ReportOptions

# The results of sensitivity analyses and similar checks, which a user may give to a report as ``sensitivity=``.
type Analysis = Sensitivity | pd.DataFrame | TippingPoint | Conflict | Backtest
type Analyses = Analysis | Sequence[Analysis] | Mapping[str, Analysis]


class StudyPredictor(Predictor, Displayed):
    """A `Predictor` that also has its study's data, so that it can plot over them, simulate, extrapolate and report.

    Fits, model averages, prior samples, maximum likelihood fits, and the results of `forecast` and `waning` are all of
    this class.

    In the plots, the curve of each stratum (a set of the data's rows) is the average of its rows' curves. It includes
    any background hazard, as the curve estimated from the data alone does. If the longest 0.1% of the rows' times would
    more than double the length of the time axis, the axis stops before them and the plot says so.
    """

    # A phrase for what the subclass is, such as "a fit". Error messages use it to say which kind of result can do what
    # a user asked for.
    _kind: ClassVar[str]
    # The call that makes an object of the subclass, such as "model.fit()", for error messages to suggest.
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
        """Plot the predicted survival curves, with credible bands, over the data's Kaplan-Meier curves.

        For interval-censored data, Turnbull's estimate takes the place of the Kaplan-Meier curve.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns of the data that split the rows into strata. A numeric column with many values is cut into
            thirds. The default is the model's covariates, if they have few combinations of values.
        until : float, optional
            The end of the time axis. Times beyond the data are marked. By default, a forecast is shown up to 2.5 times
            the length of follow-up.
        at_risk : bool, default True
            Show the numbers at risk under the axis.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The legend text and the colour to use for each level of a covariate, as in ``labels={"Control": "RT"}``. A
            key may also be a tuple of levels, or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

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
        """Plot the predicted hazard, with credible bands, over the data's event rates in bins of time.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns of the data that split the rows into strata. A numeric column with many values is cut into
            thirds. The default is the model's covariates, if they have few combinations of values.
        until : float, optional
            The end of the time axis. Times beyond the data are marked.
        bins : int, optional
            The number of bins, each of which holds about the same number of events. The default grows with the number
            of events, up to 15.
        ci_prob : float, default 0.95
            The probability of the equal-tailed intervals.
        labels, colors : dict, optional
            The legend text and the colour to use for each level of a covariate, as in ``labels={"Control": "RT"}``. A
            key may also be a tuple of levels, or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib Axes
        """
        return overlays.plot_hazard(self._ensemble, self._strata(by), until, bins, ci_prob, Styling(labels, colors), ax)

    def forecast(self, curable: bool | float | None = None) -> "WrappedPredictor":
        """Make a predictor for survival and cure that allows for the fitted tail to be wrong beyond follow-up.

        `Model.forecast` is the usual way to get one, because it averages over structures first. This method forecasts
        from the fit or the average as it is.

        Predictions are unchanged until the study's follow-up ends. After that, each draw either goes on as fitted, with
        any cure, or has a hazard that drifts at random and never ends. The data decide how many draws do which: a
        hazard that is still rising counts against the fitted tail, and one that has almost gone counts for it. With a
        background hazard, all this applies to the excess hazard.

        If `waning` makes an effect wear off, it acts on the forecast's curves, whether it is called before this or
        after it.

        Parameters
        ----------
        curable : bool or float, optional
            True if cure is known to occur in this disease, and False if it isn't. A number is the probability, before
            the data are seen, that the curve goes on as fitted: 1 keeps every fitted tail, and 0 keeps none. If you
            don't know, leave it out.

        Returns
        -------
        WrappedPredictor
            A `Predictor` that gives every quantity and contrast. Print it to see what it assumes, and how its answer
            moves with ``curable``.

        Raises
        ------
        DataError
            If few subjects were at risk until late in follow-up, as when the time variable is age. Also if this
            predictor is a prior sample, or is already a forecast.

        Warns
        -----
        AssumptionWarning
            If the hazard is still rising steeply when follow-up ends, as with wear-out, because a forecast damps that
            rise. Also if an arm was followed for much less time than the study.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.forecast().survival(times=20).summary()[["treatment", "median"]].round(1)
           treatment  median
        0          0     0.2
        1          1     0.3
        """
        return self._with_ensemble(forecast(self._ensemble, curable))

    def waning(self, variable: str, reference: Level, *, start: float, end: float | None = None) -> "WrappedPredictor":
        """Make a predictor in which the effect of a covariate, such as the treatment, wears off over time.

        Between ``start`` and ``end``, each row's log hazard moves linearly to the log hazard that the row would have at
        the reference level. With a background hazard, only the excess hazard changes. Any averages over rows are taken
        after this change.

        Parameters
        ----------
        variable : str
            The covariate whose effect wears off.
        reference : str or number
            The covariate's reference level, such as its value in the control arm.
        start : float
            The time at which the effect starts to wear off, in the model's unit of time.
        end : float, optional
            The time from which no effect is left. By default the effect ends abruptly at ``start``.

        Returns
        -------
        WrappedPredictor
            A `Predictor` that gives every quantity and contrast.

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
        """Compute survival and transition probabilities for a cost-effectiveness model, for each arm, draw and cycle.

        A cycle is one time step of that model.

        Parameters
        ----------
        by : str, optional
            The covariate whose levels are the arms. Each arm is computed as if everyone had that level. Without ``by``
            there is one arm.
        levels : sequence, optional
            The levels of ``by`` to use as arms. By default all are used.
        newdata : DataFrame or dict, optional
            The covariates of the population to average over. By default the fitted rows are used.
        length : float
            The length of a cycle, in the model's unit of time. If times are in years, a month is ``1 / 12``.
        until : float
            The time at which the last cycle ends. It must be a whole number of cycles.
        discount_rate : float, default 0
            The discount rate for the restricted mean survival time, which is given as a check. The probabilities are
            not discounted. If times are in years, 3.5% a year is ``log(1.035)``.
        all_cause : bool, optional
            Whether to include the background hazard. Unlike the prediction methods, this one includes it by default, if
            the model has one.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        draws : int, default 1000
            The largest number of draws to keep. They are taken at even steps through all the draws.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Cycles
            The probabilities. `Cycles.save` writes them to an Excel workbook or a CSV file.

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
        """Simulate data sets from the predictive distribution, with the study's own covariates, entry and censoring.

        Parameters
        ----------
        replicates : int, default 200
            The number of data sets. Each is simulated from a different draw of the parameters.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.

        Returns
        -------
        DataFrame
            All the data sets, stacked in one table:

            - ``replicate``: the number of the data set.
            - ``row``: the position of the fitted row that the line replicates. A row with a whole-number weight appears
              that many times. A subject with several rows gets one lifetime, listed under the position of its first
              row, with a line for each period in which its covariates are constant.
            - ``entry``, ``time``, ``time_upper``: the subject is at risk from ``entry``, and the event lies in
              ``(time, time_upper]``.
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
        """Simulate a new study from one randomly chosen draw of the parameters.

        The lifetimes follow any changes that `forecast` or `waning` made to the survival curves.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates of the new study's subjects. A value may be a `CovariatePath`. By default the fitted subjects
            are used, and a row with a whole-number weight becomes that many subjects.
        censoring : float, optional
            The expected share of censored rows, reached by adding exponential drop-out.
        follow_up : float, optional
            The time at which everyone still at risk is censored. If ``censoring`` isn't given either, the default is
            the fitted study's length of follow-up.
        entry : str, optional
            The column of entry times. Each lifetime is drawn conditional on survival to its entry time.
        random_seed : int or Generator, optional
            The same seed gives the same draws, as long as the machine and the package versions are the same.

        Returns
        -------
        DataFrame
            The new study's data: the covariates, ``time`` (the time of the event or of censoring) and ``event`` (1 for
            an event, 0 if censored). If covariates change over time, a subject has a row for each period in which they
            are constant, with its ``subject`` number and the period's ``start``.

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
        """Plot a predictive check: the data's Kaplan-Meier curves, over a band of the curves of simulated data sets.

        The simulated data sets are like those from `replicate`.

        Parameters
        ----------
        by : str or sequence of str, optional
            The columns of the data that split the rows into strata. A numeric column with many values is cut into
            thirds. The default is the model's covariates, if they have few combinations of values.
        replicates : int, default 200
            The number of simulated data sets from which the band is made.
        ci_prob : float, default 0.95
            The share of the simulated curves that the band contains at each time.
        random_seed : int or Generator, optional
            The seed of the simulation. By default it is derived from the fit's seed, so the plot is the same each time.
        labels, colors : dict, optional
            The legend text and the colour to use for each level of a covariate, as in ``labels={"Control": "RT"}``. A
            key may also be a tuple of levels, or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib Axes
        """
        rng = stream(self._ensemble.seed if random_seed is None else random_seed, "replicates")
        return overlays.plot_predictive(
            self._ensemble, self._strata(by), replicates, ci_prob, rng, Styling(labels, colors), ax
        )

    def save(self, path: str | Path, *, include_data: bool = True, overwrite: bool = False) -> None:
        """Save this fit or model average as one netCDF file, which both `load` and ArviZ can open.

        A model average's file holds all its fits and their weights. A result of `forecast` or `waning` can be saved
        too, and its file also holds the fit or average that it was made from. If saving is interrupted, any earlier
        file is left intact.

        Parameters
        ----------
        path : str or Path
            The file to write. Its name usually ends in ``.nc``.
        include_data : bool, default True
            If False, the patients' rows are left out of the file. The loaded fit can still predict, but it can't
            standardise over those rows, be checked or be refitted.
        overwrite : bool, default False
            Replace the file if it exists.

        Raises
        ------
        DataError
            If the file already exists or its folder doesn't exist, or if the draws are from a prior or from
            `Model.mle`.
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
        """Write a report on these predictions and the models behind them, as one self-contained HTML page.

        Parameters
        ----------
        path : str or Path
            The file to write. Its name usually ends in ``.html``.
        title : str, optional
            The page's heading.
        overwrite : bool, default False
            Replace the file if it exists.
        estimates : mapping, optional
            Extra estimates to show, such as a gain in survival with waning. Each key is a heading, and each value is an
            `Estimate`.
        sensitivity : result, list or dict, optional
            The results of sensitivity analyses to include, as in `Fit.report`.
        by : str, optional
            The treatment's column. Each of its levels is compared with the first, which is the reference. By default,
            that is done for the first three covariates that have two levels.
        discount_rate : float, optional
            The discount rate, per unit of the model's time as in `mean`, for the gain in mean lifetime. That gain is
            reported for a model whose background hazard is a table. The default is 3.5% a year, or no discounting if
            the model has no ``time_unit``.

        Raises
        ------
        DataError
            If the file already exists or its folder doesn't exist, or if the draws are from a prior or from
            `Model.mle`.
        """
        from ..report.report import Destination, ReportOptions

        options = ReportOptions(by, discount_rate, estimates or {}, sensitivity, self._ensemble.wrappers)
        self._write_report(options, Destination(path, title, overwrite))

    def _strata(self, by: Columns | None) -> Strata:
        """Split the study's rows into strata by the columns ``by``, as a dict from label to the rows' positions."""
        return stratify(self._ensemble.spec, table_of(self._model), by)

    def _with_ensemble(self, wrapped: Ensemble) -> "WrappedPredictor":
        """The object that `forecast` or `waning` returns to the user, which predicts from ``wrapped``.

        ``wrapped`` holds this object's draws, with the new change to their survival curves added.
        """
        return WrappedPredictor(self, wrapped)

    def _saved_form(self) -> SavedFit | SavedAverage:
        """This result in the form that is written to a file.

        Only fits and model averages can be saved, and they override this default, which raises a `DataError`.
        """
        raise DataError(
            f"{capitalised(self._kind)} can't be saved. Make it again with {self._made_by}, or save model.fit()."
        )

    def _write_report(self, options: "ReportOptions", destination: "Destination") -> None:
        raise DataError(f"A report describes a posterior, so {self._kind} has none. Use model.fit().report().")

    def _where_to_find(self, name: str, owner: "type[StudyPredictor]") -> str:
        """The advice for a user who asked for the attribute ``name``, which only the class ``owner`` has."""
        return f"Ask {owner._kind}, which {owner._made_by} gives."

    if not TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any attribute name.

        def __getattr__(self, name: str) -> Any:
            """Raise the error for a missing attribute. If another kind of result, such as a fit, has it, say so."""
            for owner in StudyPredictor.__subclasses__():
                is_there = hasattr(owner, name) or name in owner.__annotations__
                if is_there and not name.startswith("_") and not isinstance(self, owner):
                    advice = self._where_to_find(name, owner)
                    raise NotAvailableError(f"{capitalised(self._kind)} has no {name!r}. {advice}")
            return object.__getattribute__(self, name)


class WrappedPredictor(StudyPredictor):
    """Predictions from a fit or a model average whose survival curves are changed by a forecast, waning or both.

    A forecast (`Model.forecast`) allows for the fitted tail to be wrong, and waning (`StudyPredictor.waning`) makes a
    covariate's effect wear off. The two may be asked for in either order. The result predicts, contrasts, plots,
    simulates, saves and reports as a fit does. A forecast gives an `AssumptionWarning` for predictions beyond five
    times the length of follow-up.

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
        return [heading, *self._ensemble.notes, *describe_alternatives(self._ensemble)]
