"""The prediction methods that fits, prior samples and model averages share."""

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
    """Makes predictions from draws of a model's parameters. Each method returns an `Estimate`.

    `Estimate.summary` explains the columns of the results. The methods share four options:

    - ``by="arm"`` gives one adjusted result for each arm, by standardising as if everyone had been in that arm.
    - ``standardize=True`` averages over the rows of ``newdata`` or, without it, over the fitted rows. The average uses
      the model's ``weights`` column, if the rows have it. If fitted subjects entered late, they are reweighted so
      that the average stands for the population at time 0. Subjects whose covariates change over time keep their own
      covariate paths.
    - ``all_cause=True`` includes the background hazard, which must be a `PiecewiseHazard` or a `LifeTable`.
    - ``group`` chooses the group effects in a model with ``groups=``. The default is ``"known"`` if the rows name their
      groups, and ``"average"`` if they don't.

    In ``newdata``, any covariate's value may be a `CovariatePath`, which is a value that changes over time.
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
        """The survival probability: the probability that the event has not happened by each time.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        times : float or array_like, optional
            The times to predict at, in the model's unit of time; 0 and ``inf`` are allowed. By default, a grid of times
            over the follow-up.
        given : float, default 0
            Make the probabilities conditional on being event-free at this time.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The survival probability for each row at each time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.survival(times=5).summary()[["treatment", "median", "lower", "upper"]].round(2)
           treatment  median  lower  upper
        0          0    0.26   0.19   0.33
        1          1    0.39   0.31   0.47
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
        """The hazard: the rate of events at each time among those who are still at risk.

        A standardised hazard is the average of the rows' hazards, in which each is weighted by the row's survival.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        times : float or array_like, optional
            The times to predict at, in the model's unit of time; 0 and ``inf`` are allowed. By default, a grid of times
            over the follow-up.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The hazard for each row at each time, in events per unit of time.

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
        """The cumulative hazard at each time, which is minus the log of the survival probability.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        times : float or array_like, optional
            The times to predict at, in the model's unit of time; 0 and ``inf`` are allowed. By default, a grid of times
            over the follow-up.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The cumulative hazard for each row at each time.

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
        """The restricted mean survival time: the mean time spent event-free up to each of ``times``.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        times : float or array_like, optional
            The times up to which the mean is taken, in the model's unit of time; 0 and ``inf`` are allowed. The default
            is the last time at which anyone was observed.
        discount_rate : float, default 0
            The continuous discount rate: life at time ``t`` has the weight ``exp(-discount_rate * t)``. If times are in
            years, 3.5% a year is ``log(1.035)``.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The restricted mean for each row up to each time, in the model's unit of time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.rmst(times=5).summary()[["treatment", "median"]].round(2)
           treatment  median
        0          0    1.96
        1          1    2.55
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
        """The mean survival time over a whole lifetime.

        The mean is ``inf`` if some subjects are cured or the survival curve's tail is too heavy, unless it is
        discounted or all-cause.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        discount_rate : float, default 0
            The continuous discount rate: life at time ``t`` has the weight ``exp(-discount_rate * t)``. If times are in
            years, 3.5% a year is ``log(1.035)``.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The mean for each row, in the model's unit of time. The summary's column ``prob_infinite`` is the
            probability that the mean is infinite.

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
        """A quantile of the survival time: the time by which a proportion ``q`` of subjects have had the event.

        The quantile is ``inf`` if fewer than that proportion ever have the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        q : float or array_like, default 0.5
            One or more proportions, from 0 to 1. The default gives the median survival time.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The quantile for each row and each ``q``, in the model's unit of time. The summary's column
            ``prob_infinite`` is the probability that the quantile is infinite.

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
        """The cure proportion: the proportion of subjects who never have the event.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            Must be False, because cure is always defined without the background hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The cure proportion for each row. The summary's column ``prob_any_cure`` is the probability that this
            proportion is above 0.

        Warns
        -----
        AssumptionWarning
            If the answer depends more on the model's assumptions than on the data, as when follow-up is short.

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
        """The probability of being cured, for a subject who is still event-free at each time.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        times : float or array_like, optional
            The times to predict at, in the model's unit of time; 0 and ``inf`` are allowed. By default, a grid of times
            over the follow-up.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            Must be False, because cure is always defined without the background hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The conditional probability of cure for each row at each time.

        Warns
        -----
        AssumptionWarning
            If the answer depends more on the model's assumptions than on the data, as when follow-up is short.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> fit.cure_given_survival(times=5).summary()[["treatment", "median"]].round(2)
           treatment  median
        0          0    0.69
        1          1    0.77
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
        """The time at which a subject who is still event-free has the probability ``level`` of being cured.

        That probability is `cure_given_survival`. The time is ``inf`` if nobody is cured.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. By default there is one row for each
            combination of covariate values in the fitted data, if there are few combinations.
        level : float, default 0.95
            The probability of being cured that must be reached, between 0 and 1.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, average the survival curves of all the rows, and compute the result from that average curve.
        all_cause : bool, default False
            Must be False, because cure is always defined without the background hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The time to cure for each row, in the model's unit of time. The summary's column ``prob_infinite`` is the
            probability that ``level`` is never reached.

        Warns
        -----
        AssumptionWarning
            If the answer depends more on the model's assumptions than on the data, as when follow-up is short.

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
        """The probability of dying of one cause by each time, when the other cause competes with it.

        The two causes are the disease and all other causes. Their two probabilities and all-cause survival sum to 1.
        The model must have a background hazard that is a `PiecewiseHazard` or a `LifeTable`.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. Include any columns that the life table
            needs, such as age.
        times : float or array_like, optional
            The times to predict at, in the model's unit of time; 0 and ``inf`` are allowed. By default, a grid of times
            over the follow-up.
        cause : {"disease", "other"}, default "disease"
            The cause of death: ``"disease"`` is the excess hazard, and ``"other"`` is the background hazard.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, give one result that is averaged over all the rows.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The crude probability of death from ``cause``, for each row at each time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta", background=apgw.PiecewiseHazard([0], [0.02]))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.crude_probability(times=10, cause="other").summary()["median"].round(3).tolist()
        [0.063, 0.087]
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
        """The expected lifetime that is lost to the disease.

        This is the life expectancy under the background hazard alone, minus the life expectancy with the disease too.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates to predict for, with one row for each prediction. Include any columns that the life table
            needs, such as age.
        times : float or array_like, optional
            Count only the life that is lost up to each of these times. By default the whole lifetime counts.
        discount_rate : float, default 0
            The continuous discount rate: life at time ``t`` has the weight ``exp(-discount_rate * t)``. If times are in
            years, 3.5% a year is ``log(1.035)``.
        by : str, optional
            A covariate, such as the treatment. The result has one standardised row for each of its levels, computed as
            if everyone had that level.
        standardize : bool, default False
            If True, give one result that is averaged over all the rows.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The life lost for each row, and up to each of any ``times``, in the model's unit of time.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> model = apgw.Model.from_toml("melanoma_beta", background=apgw.PiecewiseHazard([0], [0.02]))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.life_lost(times=10).summary()["median"].round(1).tolist()
        [5.9, 4.7]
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
        """The difference or ratio of a predicted quantity between two levels of a covariate, such as the treatment.

        The same rows are predicted twice: first with ``variable`` set to one level, and then with it set to the other.

        Parameters
        ----------
        quantity : str
            The name of a prediction method, such as ``"cure"``, ``"hazard"`` or ``"rmst"``.
        variable : str
            The column whose levels are compared. It must be in the model.
        levels : (reference, other)
            The two values of that column to compare. Either may be a `CovariatePath`.
        kind : {"difference", "ratio"}, default "difference"
            Whether to subtract the reference level's result from the other level's, or to divide by it.
        newdata : DataFrame or dict, optional
            The values of the other covariates, with one row for each contrast. By default the fitted rows are used.
        times, q, given, discount_rate, level, cause : optional
            Arguments of the prediction method that ``quantity`` names. They have that method's defaults.
        standardize : bool, optional
            If True, average the rows' survival curves at each level, and compare the two averages. The default is True
            without ``newdata``, and False with it.
        all_cause : bool, default False
            If True, include the background hazard. Otherwise the prediction is net, which means without that hazard.
        group : {"known", "new", "average"}, optional
            In a model with ``groups=``, whether to predict for each row's own group, for a new group, or for the
            average over groups.
        progressbar : bool, default True
            Show progress, if the work takes over a second.

        Returns
        -------
        Estimate
            The contrast for each row, at each time or ``q`` if the quantity has those. The summary's column
            ``prob_benefit`` is the probability that the other level does better than the reference.

        Raises
        ------
        DataError
            If another covariate changes during follow-up, and there is no ``newdata`` to give its path.

        Warns
        -----
        AssumptionWarning
            If the model's structure decides the answer whatever the data say, if both levels' values are infinite in
            some draws, or if a covariate that changes during follow-up is held at one value.

        Examples
        --------
        >>> import bayes_apgw as apgw
        >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
        >>> gain = fit.contrast("survival", "treatment", (0, 1), times=5)
        >>> gain.table(decimals=2).iloc[0, 0]
        '0.13 (0.03, 0.23)'
        >>> gain.summary()["prob_benefit"].round(2).item()
        0.99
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
        to_compare = quantities.named_quantity(quantity, self._ensemble.follow_up, arguments)
        all_cause = all_cause or to_compare.is_crude

        if standardize is None:
            standardize = newdata is None
        if newdata is None and set(columns) == {variable} and not all_cause:
            # The model uses no other column, so one made-up row will do, even for a fit saved without its data.
            newdata = {variable: levels[:1]}
        question = ask(
            self._ensemble, to_compare, newdata, standardize, all_cause, group, progressbar, assigned=variable
        )
        return question.contrast(variable, levels, kind)

    def coefficient(self, name: str) -> Estimate:
        """The draws of one regression coefficient, as an `Estimate`.

        Parameters
        ----------
        name : str
            The coefficient's name as `Fit.summary` shows it, such as ``"beta[treatment]"``.

        Returns
        -------
        Estimate
            The coefficient's draws. The summary has one line.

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
    """Predict a quantity, such as survival, from the draws in ``ensemble``, and return it as an `Estimate`.

    All the prediction methods call this function. `Predictor` explains the options.
    """
    if by is None:
        return ask(ensemble, quantity, newdata, standardize, all_cause, group, progressbar, assigned=None).predict()
    spec = ensemble.spec
    by = model_spelling(by, spec.structure.covariates)
    if by not in spec.few_levels:
        raise DataError(f"Column {by!r} has too many values for by=. Compare two of them with contrast().")
    question = ask_for_arms(ensemble, quantity, newdata, by, all_cause, group, progressbar)
    return question.predict_by(by, spec.few_levels[by])


def ensemble_of(predictor: Predictor) -> Ensemble:
    """The parameter draws that a `Predictor`, such as a fit, predicts from, with any forecast or waning.

    This is a function so that the class gains no public name.
    """
    return predictor._ensemble  # noqa: SLF001
