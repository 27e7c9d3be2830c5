"""The prediction methods that fits, priors and model averages share."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..common.inputs import Level, TableLike
from ..common.keywords import suggests_keywords
from ..data.covariate_path import CovariatePath
from ..data.table import model_spelling
from ..errors import DataError, unknown_name
from ..prediction import quantities
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import Quantity
from ..prediction.target import GroupMode
from . import coefficients
from .estimate import Estimate
from .question import ask, ask_for_arms


class Predictor:
    """Predictions from draws of a model's parameters. Each method returns an `Estimate`.

    `Estimate.summary` explains the columns of the results. The methods share four options:

    - ``by="arm"`` gives a row for each arm, adjusted: it is standardised as if everyone had been in that arm.
    - ``standardize=True`` averages over ``newdata`` or, without it, over the fitted rows. The model's ``weights``
      column counts, where the rows have it. Fitted subjects who entered late are weighted up to the population at
      time 0, and those whose covariates change follow their own paths.
    - ``all_cause=True`` needs a background hazard that is a table.
    - ``group`` defaults to ``"known"`` if the rows name their groups, and to ``"average"`` if not.

    In ``newdata``, a `CovariatePath` can stand for any covariate's value.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble

    @suggests_keywords
    def survival(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        given: float = 0.0,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The probability of no event by each time.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, a grid over the follow-up.
        given : float, default 0
            Among those who are event-free at this time.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.survival(times=5).summary()[["treatment", "median", "lower", "upper"]].round(2)
           treatment  median  lower  upper
        0          0    0.26   0.19   0.33
        1          1    0.39   0.32   0.46
        """
        quantity = quantities.survival(self._ensemble.follow_up, times, given)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def hazard(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The event rate among those still at risk. Standardised, it weights each row by its survival.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, a grid over the follow-up.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time, in events per unit of time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.hazard(times=2).summary()[["treatment", "median", "lower", "upper"]].round(2)
           treatment  median  lower  upper
        0          0    0.20   0.16   0.26
        1          1    0.14   0.11   0.18
        """
        quantity = quantities.hazard(self._ensemble.follow_up, times)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def cumulative_hazard(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """Minus the log of survival.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, a grid over the follow-up.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.cumulative_hazard(times=1).summary()[["treatment", "median"]].round(2)
           treatment  median
        0          0    0.74
        1          1    0.52
        """
        quantity = quantities.cumulative_hazard(self._ensemble.follow_up, times)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def rmst(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        discount_rate: float = 0.0,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The restricted mean: the mean event-free time up to each of ``times``.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, the last follow-up.
        discount_rate : float, default 0
            Time ``t`` counts ``exp(-discount_rate * t)``: 3.5% a year is ``log(1.035)`` if times are in years.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time, in the model's unit.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.rmst(times=5).summary()[["treatment", "median"]].round(2)
           treatment  median
        0          0    1.96
        1          1    2.56
        """
        quantity = quantities.rmst(self._ensemble.follow_up, times, discount_rate)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def mean(
        self,
        newdata: TableLike | None = None,
        *,
        discount_rate: float = 0.0,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The mean lifetime: ``inf`` with cure or too heavy a tail, unless discounted or all-cause.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        discount_rate : float, default 0
            Time ``t`` counts ``exp(-discount_rate * t)``: 3.5% a year is ``log(1.035)`` if times are in years.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row, in the model's unit. Its summary has ``prob_infinite``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.mean(discount_rate=0.0344).summary()[["treatment", "median"]].round(1)
           treatment  median
        0          0     6.8
        1          1    10.4
        """
        quantity = quantities.mean(self._ensemble.follow_up, discount_rate)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def quantile(
        self,
        newdata: TableLike | None = None,
        q: ArrayLike = 0.5,
        *,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The time by which a share ``q`` has had the event; ``inf`` if that many never do.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        q : float or array_like, default 0.5
            From 0 to 1. The default gives the median survival time.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and ``q``, in the model's unit. Its summary has ``prob_infinite``.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.quantile().summary()[["treatment", "median"]].round(1)
           treatment  median
        0          0     0.9
        1          1     1.7
        """
        quantity = quantities.quantile(self._ensemble.follow_up, q)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def cure(
        self,
        newdata: TableLike | None = None,
        *,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The share that never has the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Must be False: cure is net of any background hazard.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row. Its summary has ``prob_any_cure``, the probability that there is any such share.

        Warns
        -----
        AssumptionWarning
            If the answer comes from the model more than from the data, as when follow-up is short.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.cure().summary()[["treatment", "mean", "lower", "upper"]].round(2)
           treatment  mean  lower  upper
        0          0  0.18    0.1   0.26
        1          1  0.30    0.2   0.39
        """
        quantity = quantities.cure(self._ensemble.follow_up)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def cure_given_survival(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The probability of being cured, for someone still event-free at each time.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, a grid over the follow-up.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Must be False: cure is net of any background hazard.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time.

        Warns
        -----
        AssumptionWarning
            If the answer comes from the model more than from the data, as when follow-up is short.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.cure_given_survival(times=5).summary()[["treatment", "median"]].round(2)
           treatment  median
        0          0    0.69
        1          1    0.78
        """
        quantity = quantities.cure_given_survival(self._ensemble.follow_up, times)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def time_to_cure(
        self,
        newdata: TableLike | None = None,
        *,
        level: float = 0.95,
        by: str | None = None,
        standardize: bool = False,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The time at which `cure_given_survival` reaches a level; ``inf`` without cure.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction. By default, the fitted patterns, if they are few.
        level : float, default 0.95
            The probability of being cured to wait for.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average the rows' survival curves, and give the quantity of that average.
        all_cause : bool, default False
            Must be False: cure is net of any background hazard.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row, in the model's unit. Its summary has ``prob_infinite``.

        Warns
        -----
        AssumptionWarning
            If the answer comes from the model more than from the data, as when follow-up is short.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.time_to_cure(level=0.5).summary()[["treatment", "median"]].round(1)
           treatment  median
        0          0     1.9
        1          1     1.0
        """
        quantity = quantities.time_to_cure(self._ensemble.follow_up, level)
        return self._predict(quantity, newdata, by, standardize, all_cause, group, progressbar)

    @suggests_keywords
    def crude_probability(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        cause: Literal["disease", "other"] = "disease",
        by: str | None = None,
        standardize: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The probability of having died of one cause, with the other acting too. It needs a background table.

        The two causes' probabilities and all-cause survival sum to 1.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction, with any that the life table needs.
        times : float or array_like, optional
            In the model's unit; 0 and ``inf`` are allowed. By default, a grid over the follow-up.
        cause : {"disease", "other"}, default "disease"
            The excess hazard, or the background.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average over the rows.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta", background=apgw.PiecewiseHazard([0], [0.02]))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.crude_probability(times=10, cause="other").summary()["median"].round(1).tolist()
        [0.1, 0.1]
        """
        quantity = quantities.crude_probability(self._ensemble.follow_up, times, cause)
        return self._predict(quantity, newdata, by, standardize, True, group, progressbar)

    @suggests_keywords
    def life_lost(
        self,
        newdata: TableLike | None = None,
        times: ArrayLike | None = None,
        *,
        discount_rate: float = 0.0,
        by: str | None = None,
        standardize: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """The life years lost: expected life under the background alone, less that with the disease.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            One row of covariates for each prediction, with any that the life table needs.
        times : float or array_like, optional
            Count only what is lost up to each of these. By default, over a whole lifetime.
        discount_rate : float, default 0
            Time ``t`` counts ``exp(-discount_rate * t)``: 3.5% a year is ``log(1.035)`` if times are in years.
        by : str, optional
            A covariate, such as the treatment. Everyone is given each of its levels in turn, and standardised.
        standardize : bool, default False
            Average over the rows.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and any time, in the model's unit.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta", background=apgw.PiecewiseHazard([0], [0.02]))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.life_lost(times=10).summary()["median"].round().tolist()
        [6.0, 5.0]
        """
        quantity = quantities.life_lost(self._ensemble.follow_up, times, discount_rate)
        return self._predict(quantity, newdata, by, standardize, True, group, progressbar)

    @suggests_keywords
    def contrast(
        self,
        quantity: str,
        variable: str,
        levels: Sequence[Level | CovariatePath],
        kind: Literal["difference", "ratio"] = "difference",
        newdata: TableLike | None = None,
        *,
        times: ArrayLike | None = None,
        q: ArrayLike | None = None,
        given: float | None = None,
        discount_rate: float | None = None,
        level: float | None = None,
        cause: Literal["disease", "other"] | None = None,
        standardize: bool | None = None,
        all_cause: bool = False,
        group: GroupMode | None = None,
        progressbar: bool = True,
    ) -> Estimate:
        """A quantity with ``variable`` set to one level, against the same rows with it set to another.

        Parameters
        ----------
        quantity : str
            The name of a prediction method, such as ``"cure"``, ``"hazard"`` or ``"rmst"``.
        variable : str
            A column in the model.
        levels : (reference, other)
            Two values of that column, or a `CovariatePath` for either.
        kind : {"difference", "ratio"}, default "difference"
            Other minus reference, or other over reference.
        newdata : DataFrame or dict, optional
            The other covariates, in one row for each contrast. By default, the fitted rows.
        times, q, given, discount_rate, level, cause : optional
            For a quantity whose method takes them, with that method's defaults.
        standardize : bool, optional
            Average the rows' survival curves at each level, and contrast those averages. By default, only if
            there is no ``newdata``.
        all_cause : bool, default False
            Include the background hazard. Otherwise the prediction is net of it.
        group : {"known", "new", "average"}, optional
            With ``groups=``: for each row's own group, for a new one, or averaged over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            By row and by time or ``q``. Its summary has ``prob_benefit``, the probability that the other level
            does better than the reference.

        Raises
        ------
        DataError
            If another covariate changes during follow-up, and there is no ``newdata`` to give its course.

        Warns
        -----
        AssumptionWarning
            If the model forces the answer, both levels' values are infinite in some draws, or a covariate that
            changes during follow-up is held at one value.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> gain = fit.contrast("survival", "treatment", (0, 1), times=5)
        >>> gain.summary()[["median", "lower", "upper", "prob_benefit"]].round(2)
           median  lower  upper  prob_benefit
        0    0.13   0.03   0.23           1.0
        """
        columns = [column for spec in self._ensemble.specs for column in spec.structure.columns]
        variable = model_spelling(variable, columns)
        if kind not in ("difference", "ratio"):
            raise unknown_name("kind of contrast", kind, ["difference", "ratio"])
        if isinstance(levels, str) or np.asarray(levels, dtype=object).ndim != 1 or len(levels) != 2:
            raise DataError(f"Give the two values of {variable!r} to compare as (reference, other), not {levels!r}.")
        levels = list(levels)
        offered = {
            "times": times,
            "q": q,
            "given": given,
            "discount_rate": discount_rate,
            "level": level,
            "cause": cause,
        }
        arguments = {name: value for name, value in offered.items() if value is not None}
        chosen = quantities.named_quantity(quantity, self._ensemble.follow_up, arguments)
        all_cause = all_cause or chosen.is_crude

        if standardize is None:
            standardize = newdata is None
        if newdata is None and set(columns) == {variable} and not all_cause:
            newdata = {variable: levels[:1]}  # No fitted rows are needed, so a fit saved without them can answer.
        question = ask(self._ensemble, chosen, newdata, standardize, all_cause, group, progressbar, assigned=variable)
        return question.contrast(variable, levels, kind)

    def coefficient(self, name: str) -> Estimate:
        """One coefficient's draws.

        Parameters
        ----------
        name : str
            As in `Fit.summary`, such as ``"beta[treatment]"``.

        Returns
        -------
        Estimate
            With one line in its summary.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.coefficient("beta[treatment]").summary()[["mean", "sd"]].round(2)
           mean    sd
        0 -0.36  0.14
        """
        return coefficients.coefficient(self._ensemble, name)

    def _predict(
        self,
        quantity: Quantity,
        newdata: TableLike | None,
        by: str | None,
        standardize: bool,
        all_cause: bool,
        group: GroupMode | None,
        progressbar: bool,
    ) -> Estimate:
        return predict(self._ensemble, quantity, newdata, by, standardize, all_cause, group, progressbar)


def predict(
    ensemble: Ensemble,
    quantity: Quantity,
    newdata: TableLike | None,
    by: str | None,
    standardize: bool,
    all_cause: bool,
    group: GroupMode | None,
    progressbar: bool,
) -> Estimate:
    """The estimate of a quantity, for the options that every prediction method shares."""
    if by is None:
        return ask(ensemble, quantity, newdata, standardize, all_cause, group, progressbar, assigned=None).predict()
    spec = ensemble.spec
    by = model_spelling(by, spec.structure.covariates)
    if by not in spec.few_levels:
        raise DataError(f"Column {by!r} has too many values for by=. Compare two of them with contrast().")
    question = ask_for_arms(ensemble, quantity, newdata, by, all_cause, group, progressbar)
    return question.predict_by(by, spec.few_levels[by])


def ensemble_of(predictor: Predictor) -> Ensemble:
    return predictor._ensemble  # noqa: SLF001
