"""The list of checks that every estimate goes through. A forecast adds its own, through `Wrapper.caveats`."""

from collections.abc import Callable
from typing import NamedTuple

from ..prediction.answer import Answer, Measure
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import Quantity
from ..prediction.target import Target
from . import assumptions, maturity, paths_and_entry, reversal


def _no_measures(quantity: Quantity, target: Target) -> dict[str, Measure]:
    return {}


class EstimateCheck(NamedTuple):
    """One check on an estimate, which looks for something that the estimate's reader may need to be told.

    Attributes
    ----------
    messages
        The function from the draws and the computed estimate to the sentences for the reader. Usually there are none.
    measures
        The function that returns, by name, any extra figures that must be computed along with the estimate so that
        ``messages`` can use them.
    is_warning
        Whether the sentences are caveats, which are raised as warnings. Otherwise they are only notes on the estimate.
    """

    messages: Callable[[Ensemble, Answer], list[str]]
    measures: Callable[[Quantity, Target], dict[str, Measure]] = _no_measures
    is_warning: bool = True


CHECKS = (
    EstimateCheck(paths_and_entry.describe_standard_population, is_warning=False),
    EstimateCheck(assumptions.describe_groups, is_warning=False),
    EstimateCheck(assumptions.describe_tail, is_warning=False),
    EstimateCheck(paths_and_entry.describe_unseen_start, is_warning=False),
    EstimateCheck(paths_and_entry.check_entry_weights),
    EstimateCheck(paths_and_entry.check_history_before_entry),
    EstimateCheck(assumptions.check_forced_cure),
    EstimateCheck(reversal.check_reversed_effect),
    EstimateCheck(maturity.check_follow_up, maturity.measure_unseen_events),
    EstimateCheck(assumptions.check_background_table, assumptions.measure_outliving_the_table),
    EstimateCheck(assumptions.check_undefined_contrast),
    EstimateCheck(paths_and_entry.check_frozen_covariates),
)
