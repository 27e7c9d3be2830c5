"""The prediction methods that fits, priors and model averages share."""

import inspect
from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..common.cells import Annotations
from ..data.table import model_spelling
from ..errors import DataError, unknown_name
from .estimate import Estimate
from .prediction import Engine
from .quantities import QUANTITIES, Quantity
from .target import Target, choose_target


class Options(TypedDict, total=False):
    standardize: bool
    all_cause: bool
    group: Literal["known", "new", "average"] | None
    progressbar: bool


class Predictor:
    """Predictions from draws of a model's parameters. Each method returns an `Estimate`.

    ``newdata`` holds one row of covariates for each prediction. Without it, predictions are for the distinct
    patterns of the fitted rows, if there are few. ``times`` are in the model's unit and may be 0 or ``inf``;
    by default they are a grid over the follow-up. Every method also takes these options:

    Other Parameters
    ----------------
    standardize : bool, default False
        Average the survival curves of the rows, which are the fitted ones if there is no ``newdata``, and give
        the quantity of that average. The model's ``weights`` column counts, where the rows have it.
    all_cause : bool, default False
        Include the background hazard, which must be a table. Otherwise the prediction is net of it.
    group : {"known", "new", "average"}, optional
        With ``groups=``: for the group named in each row, for a new group, or averaged over the distribution of
        groups. The default is ``"known"`` if the rows name their groups, and ``"average"`` if not.
    progressbar : bool, default True
        Show progress, if the work takes over a second.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def survival(
        self,
        newdata: Any = None,
        times: ArrayLike | None = None,
        *,
        given: float = 0.0,
        **options: Unpack[Options],
    ) -> Estimate:
        """The probability of no event by each time, for those event-free at ``given``."""
        return self._predict("survival", newdata, options, times=times, given=given)

    def hazard(self, newdata: Any = None, times: ArrayLike | None = None, **options: Unpack[Options]) -> Estimate:
        """The event rate among those still at risk. Standardised, it weights each row by its survival."""
        return self._predict("hazard", newdata, options, times=times)

    def cumulative_hazard(
        self, newdata: Any = None, times: ArrayLike | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """Minus the log of survival."""
        return self._predict("cumulative_hazard", newdata, options, times=times)

    def rmst(
        self,
        newdata: Any = None,
        times: ArrayLike | None = None,
        *,
        discount_rate: float = 0.0,
        **options: Unpack[Options],
    ) -> Estimate:
        """The mean event-free time up to each of ``times``, by default the last follow-up.

        Time ``t`` counts ``exp(-discount_rate * t)``: 3.5% a year is ``log(1.035)`` if times are in years.
        """
        return self._predict("rmst", newdata, options, times=times, discount_rate=discount_rate)

    def mean(self, newdata: Any = None, *, discount_rate: float = 0.0, **options: Unpack[Options]) -> Estimate:
        """The mean lifetime: ``inf`` with cure or too heavy a tail, unless discounted or all-cause."""
        return self._predict("mean", newdata, options, discount_rate=discount_rate)

    def quantile(self, newdata: Any = None, q: ArrayLike = 0.5, **options: Unpack[Options]) -> Estimate:
        """The time by which a share ``q`` has had the event; ``inf`` if that many never do."""
        return self._predict("quantile", newdata, options, q=q)

    def cure(self, newdata: Any = None, **options: Unpack[Options]) -> Estimate:
        """The share that never has the event, with the probability that there is any such share."""
        return self._predict("cure", newdata, options)

    def cure_given_survival(
        self, newdata: Any = None, times: ArrayLike | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """The probability of being cured, for someone still event-free at each time."""
        return self._predict("cure_given_survival", newdata, options, times=times)

    def time_to_cure(self, newdata: Any = None, *, level: float = 0.95, **options: Unpack[Options]) -> Estimate:
        """The time at which `cure_given_survival` reaches ``level``; ``inf`` without cure."""
        return self._predict("time_to_cure", newdata, options, level=level)

    def contrast(
        self,
        quantity: str,
        variable: str,
        levels: Sequence[Any],
        kind: Literal["difference", "ratio"] = "difference",
        newdata: Any = None,
        **options: Any,
    ) -> Estimate:
        """A quantity with ``variable`` set to one level, against the same rows with it set to another.

        Parameters
        ----------
        quantity : str
            The name of a prediction method, such as ``"cure"``, ``"hazard"`` or ``"rmst"``.
        variable : str
            A column in the model.
        levels : (reference, other)
            The result is other minus reference, or other over reference.
        kind : {"difference", "ratio"}
        newdata : DataFrame, optional
            One contrast for each row, unless ``standardize=True``. Without it the contrast is standardised over
            the fitted rows.
        **options
            Those of the quantity's method, such as ``times=`` or ``q=``.
        """
        known = [column for spec in self._engine.specs for column in spec.structure.columns]
        variable = model_spelling(variable, known)
        if kind not in ("difference", "ratio"):
            raise unknown_name("kind of contrast", kind, ["difference", "ratio"])
        if isinstance(levels, str) or np.ndim(levels) != 1 or len(levels) != 2:
            raise DataError(f"Give the two values of {variable!r} to compare as (reference, other), not {levels!r}.")
        arguments = {name: options.pop(name) for name in list(options) if name not in Options.__annotations__}
        if newdata is None and set(known) == {variable}:
            newdata = {variable: [levels[0]]} if not options.get("all_cause") else None
            options.setdefault("standardize", True)
        options.setdefault("standardize", newdata is None)
        chosen, target = self._request(quantity, newdata, options, arguments, variable)
        pair = (levels[0], levels[1])
        return self._engine.contrast(chosen, target, variable, pair, kind == "ratio", options.get("progressbar", True))

    def coefficient(self, name: str) -> Estimate:
        """One coefficient, named as in the summary: ``"beta[treatment]"``."""
        values = np.empty(int(np.prod(self._engine.shape)))
        for source in self._engine.sources:
            if name not in (labels := source.spec.structure.labels):
                raise unknown_name("coefficient", name, labels)
            values[source.positions] = source.theta[:, labels.index(name)]
        return self._engine.labelled(values, name, None, Annotations(null=None if "Intercept" in name else 0.0))

    def _predict(self, name: str, newdata: Any, options: Options, **arguments: Any) -> Estimate:
        for option in options.keys() - Options.__annotations__.keys():
            raise unknown_name(f"argument of {name}()", option, [*arguments, *Options.__annotations__])
        quantity, target = self._request(name, newdata, options, arguments)
        return self._engine.predict(quantity, target, options.get("progressbar", True))

    def _request(
        self, name: str, newdata: Any, options: Any, arguments: dict[str, Any], assigned: str | None = None
    ) -> tuple[Quantity, Target]:
        if name not in QUANTITIES:
            raise unknown_name("quantity", name, QUANTITIES)
        allowed = list(inspect.signature(QUANTITIES[name]).parameters)[1:]
        for argument in arguments.keys() - set(allowed):
            raise unknown_name(f"argument for {name}", argument, [*allowed, *Options.__annotations__])
        quantity = QUANTITIES[name](self._engine.follow_up, **arguments)
        all_cause = options.get("all_cause", False)
        if all_cause and quantity.about_cure:
            raise DataError("Cure is from the modelled cause alone, so it is always net. Leave out all_cause=.")
        plain = [spec.arguments.background is None for spec in self._engine.specs]
        if not all_cause and any(plain) and not all(plain):
            raise DataError(
                "Only some of these models have a background hazard, so they share no net quantities and no "
                "meaning of cure. Predict with all_cause=True."
            )
        if all_cause and all(plain):
            raise DataError("all_cause= needs a model with background=. Without one, the model is of all events.")
        standardize = options.get("standardize", False)
        return quantity, choose_target(
            self._engine.specs, newdata, standardize, all_cause, options.get("group"), assigned
        )


# So that help() on one method shows the options that they share.
for _name in QUANTITIES:
    _method = getattr(Predictor, _name)
    _method.__doc__ = f"{inspect.getdoc(_method)}\n\nOptions: {', '.join(Options.__annotations__)}; see `Predictor`."
