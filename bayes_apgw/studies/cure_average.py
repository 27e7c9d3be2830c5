"""Fitting a model's structures and weighting them by their evidence, which `Model.average_structures` does."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..assessment.prior_conflict import contradictions_by_parameter
from ..errors import AssumptionWarning, DataError, listing, paragraph, warn, with_remedy
from ..inference.nuts import log_evidence_of
from ..inference.posterior import Posterior, Settings
from ..specification.specification import Specification
from .carried_priors import priors_that_fail, priors_without_a_place
from .cure_structures import ALWAYS_FITTED, Candidate, settings_for
from .many_models import sample_each
from .pooling import NOTABLE_WEIGHT, Pool, Weighting, evidence_weights, normalised_weights
from .runner import Run


class Sampling(NamedTuple):
    """How to sample several models: the sampler's settings, the seed of the whole run, and where to run it."""

    settings: Settings
    seed: int | None
    run: Run


def average_of(
    stated: Specification,
    candidates: Mapping[str, Candidate],
    prior_weights: Mapping[str, float] | None,
    sampling: Sampling,
) -> Pool:
    """Fit the ``candidates``, which are structures of the model ``stated``, and weight them by posterior probability.

    ``prior_weights`` are the user's prior probabilities by name, or None for the candidates' own.
    """
    if prior_weights is None:
        prior_weights = {name: candidate.prior_weight for name, candidate in candidates.items()}
    named = list(prior_weights.keys()) if isinstance(prior_weights, Mapping | pd.Series) else []
    specs = {name: each.spec for name, each in candidates.items() if name in ALWAYS_FITTED or name in named}
    if set(named) - set(candidates):
        specs = {name: each.spec for name, each in candidates.items()}  # The error below then lists every name.
    prior_probs = normalised_weights("prior_weights", prior_weights, list(specs))
    settings = {name: settings_for(name, sampling.settings) for name in specs}
    posteriors, failures = sample_each(specs, settings, sampling.seed, sampling.run, evidence=True)
    if failures:
        reasons = " ".join(f"{name}: {error}" for name, error in failures.items())
        raise DataError(f"An average without all its structures would mislead, and some failed. {reasons}")
    log_evidence = np.array([log_evidence_of(posterior).value for posterior in posteriors.values()])
    weights = pd.Series(evidence_weights(prior_probs.to_numpy(), log_evidence), prior_probs.index)

    notes = priors_without_a_place(stated, specs)
    if left_out := [name for name in candidates if name not in specs]:
        notes.append(f"These structures were given no prior weight, and weren't fitted: {listing(left_out)}.")
    caveats = [*priors_that_fail(stated, specs, weights), *_contradicted_defaults(posteriors, weights)]
    for caveat in caveats:
        warn(caveat, AssumptionWarning)
    return Pool(posteriors, Weighting("evidence", weights, prior_probs, (*notes, *caveats)))


def _contradicted_defaults(posteriors: Mapping[str, Posterior], weights: pd.Series) -> list[str]:
    """A warning for each parameter whose default prior the data contradict in any structure with a notable weight.

    Its figures are those of the structure with the most weight among them.
    """
    notable = weights[weights >= NOTABLE_WEIGHT].sort_values(ascending=False).index
    by_structure = {name: contradictions_by_parameter(posteriors[name]) for name in notable}
    caveats: list[str] = []
    for label in dict.fromkeys(label for conflicts in by_structure.values() for label in conflicts):
        names = [name for name, conflicts in by_structure.items() if label in conflicts]
        conflict = by_structure[names[0]][label]
        finding = (
            f"{conflict.finding} That affects {weights[names].sum():.0%} of the average's weight: {listing(names)}."
        )
        where = f"Pass that to .fits[{names[0]!r}].model.update(), and average or forecast from the result."
        caveats.append(with_remedy(finding, paragraph([conflict.remedy, where])))
    return caveats
