"""A check that priors on the median or the cure proportion haven't narrowed the priors of the shape parameters."""

from ..common.streams import unnamed_stream
from ..errors import AssumptionWarning, warn
from .specification import Specification

# The number of prior draws from which the prior SD of each shape parameter is estimated.
_DRAWS = 20_000
# A user who states a median or a cure proportion may not expect that to narrow the prior of a shape parameter. We warn
# if the shape's prior SD falls below this share of what it was.
_NARROWED = 0.7


def warn_of_narrowed_shapes(before: Specification, after: Specification) -> None:
    """Warn if the prior SD of the intercept of ``alpha`` or ``nu`` is much smaller in ``after`` than in ``before``.

    ``alpha`` and ``nu`` are the shape parameters. ``before`` and ``after`` are one model, without and with the priors
    made from the user's intervals for the median or the cure proportion.
    """
    prior_sds = [spec.prior.sample(_DRAWS, unnamed_stream(0)).std(axis=0) for spec in (before, after)]
    for name in ("alpha", "nu"):
        if name not in after.structure.designs:
            continue
        sd_before, sd_after = (sds[after.structure.slices[name].start] for sds in prior_sds)
        if sd_after < _NARROWED * sd_before:
            warn(
                f"These statements narrow the prior SD of {name} from {sd_before:.2g} to {sd_after:.2g}, because in "
                f"this model {name} decides how many are cured. A stated cure proportion also takes some cure for "
                "granted. A mixture, with cure=, has a parameter of its own for that share.",
                AssumptionWarning,
            )
