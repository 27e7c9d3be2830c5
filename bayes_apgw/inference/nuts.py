"""Sampling a posterior: choose coordinates, run NUTS, check the draws, and run again if the checks fail."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.machine import require_memory, usable_cores
from ..specification.specification import Specification
from . import single_steps
from .compiling import for_nutpie
from .coordinates import Coordinates
from .diagnostics import MAX_RHAT, MIN_ESS, diagnose
from .geometry import Geometry, Mode, choose_geometry, retry_candidates
from .log_density import LogDensity
from .marginal_likelihood import LogEvidence, RawDraws, log_evidence
from .nutpie_bridge import Trace, run_nuts
from .posterior import Posterior, Settings
from .tuning import best_tuning

# The default target acceptance rates: _ACCEPT for a nearly normal posterior, and _ACCEPT_CURVED for a curved one, which
# needs smaller steps.
_ACCEPT = 0.8
_ACCEPT_CURVED = 0.9
# The largest number of parameters whose values are listed in a message about a second mode of the posterior.
_MOST_NAMED = 8
# The factors by which the chains may be lengthened, and then thinned, when a run of NUTS has mixed badly.
_THINNINGS = (2, 4, 8, 16)
# The effective sample size to aim for when chains are run again for longer. With less, one of many R-hats tends to be
# too high by chance.
_AIMED_ESS = 800
# A user who asks for fewer draws in all than this wants a quick fit, so the chains are never lengthened.
FULL_RUN = 2000
# The target acceptance rates that are tried in turn after divergences.
_RETRIES = (0.97, 0.995)
# If a repeated run of NUTS still has at least this many divergences, its sampling coordinates are at fault, and smaller
# steps won't help. So the next run uses other coordinates, if there are any.
_STUBBORN_DIVERGENCES = 5
# The sampler's statistics take about as much memory for each draw as this many numbers.
_NUMBERS_IN_STATISTICS = 30


class _Attempt(NamedTuple):
    """The settings that can differ between one fit's runs of NUTS.

    ``accept`` is the target acceptance rate. One draw in ``thinning`` is kept. ``in_single_steps`` says whether each
    draw takes one step (see `single_steps`) in place of a whole trajectory.
    """

    accept: float
    thinning: int = 1
    is_retry: bool = False
    in_single_steps: bool = False


def sample(
    spec: Specification,
    settings: Settings,
    progressbar: bool = False,
    announce: Callable[[str], None] = lambda _: None,
    cores: int | None = None,
) -> Posterior:
    """Sample a model's posterior, and sample again with safer settings while that may mend a failed check.

    ``announce`` is called with a sentence about each fallback and retry, as it happens. ``cores`` is the number of
    chains that may run at once, by default one for each usable core.
    """
    require_memory(
        float(settings.chains) * (settings.draws + settings.tune) * (2 * spec.structure.size + _NUMBERS_IN_STATISTICS),
        f"{settings.chains:,} chains of {settings.tune:,} warm-up and {settings.draws:,} kept draws",
        "Lower draws=, tune= or chains=. The defaults are enough for most models.",
    )
    density = LogDensity(spec)
    geometry = choose_geometry(density)
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        announce(text)

    for text in geometry.notes:
        note(text)
    attempt = _Attempt(
        accept=settings.target_accept or (_ACCEPT_CURVED if geometry.curved else _ACCEPT),
        in_single_steps=settings.target_accept is None and single_steps.will_suit(density, geometry),
    )
    candidates: list[Coordinates] = []
    tuning = None
    while True:
        trace = _run(density, geometry.coordinates, settings, attempt, progressbar, cores or usable_cores())
        posterior = _collect(spec, geometry, trace, settings, notes)
        following = _next_attempt(attempt, posterior, note)
        if following is None:
            return posterior
        attempt = following._replace(is_retry=True, in_single_steps=False)
        candidates = candidates or retry_candidates(density, geometry)
        if tuning is not None and len(candidates) > 1 and posterior.diagnostics.divergences >= _STUBBORN_DIVERGENCES:
            candidates = [candidate for candidate in candidates if candidate is not tuning.candidate]
        tuning = best_tuning(density, candidates, RawDraws(geometry.coordinates, trace.u))
        if tuning is not None:
            geometry = replace(geometry, coordinates=tuning.coordinates)


def _next_attempt(attempt: _Attempt, posterior: Posterior, note: Callable[[str], None]) -> _Attempt | None:
    """The settings for another run of NUTS, or None if the draws are good or no retry would help.

    A run with one step for each draw that mixed badly is repeated with whole trajectories. Divergences lead to smaller
    steps. If only R-hat or the effective sample size fails, the chains are made longer. ``note`` is called with the
    reason for a retry.
    """
    checks = posterior.diagnostics
    if attempt.in_single_steps and not single_steps.went_well(posterior):
        note("One step for each draw did not mix well; sampled again with whole trajectories.")
        return attempt
    if checks.divergences:
        higher = next((accept for accept in _RETRIES if accept > attempt.accept), None)
        if higher is None:
            return None
        note(f"{checks.divergences} divergences at target_accept={attempt.accept:g}; sampled again at {higher:g}.")
        return attempt._replace(accept=higher)
    effective = min(checks.ess_bulk, checks.ess_tail)
    has_mixed = checks.r_hat <= MAX_RHAT and effective >= MIN_ESS
    unthinned = effective / attempt.thinning
    options = [thinning for thinning in _THINNINGS if thinning > attempt.thinning]
    within_reach = bool(options) and unthinned * options[-1] >= MIN_ESS
    was_meant_to_be_short = len(posterior.flat) < FULL_RUN
    if has_mixed or was_meant_to_be_short or not within_reach:
        return None
    longer = next((thinning for thinning in options if unthinned * thinning >= _AIMED_ESS), options[-1])
    # The first repeat of a run also gets better sampling coordinates, so the least lengthening is often enough.
    if not attempt.is_retry:
        longer = options[0]
    note(
        f"R-hat {checks.r_hat:.3f} with {effective:.0f} effective draws; sampled again, "
        f"with chains {longer} times as long and thinned."
    )
    return attempt._replace(thinning=longer)


def log_evidence_of(posterior: Posterior) -> LogEvidence:
    """A posterior's log marginal likelihood: the stored value if it has one, and otherwise by bridge sampling."""
    if posterior.log_evidence is not None:
        return posterior.log_evidence
    # A fit from a file or a computing cluster lacks its draws in sampling coordinates. Sampling again with its seed
    # gives the same draws.
    if posterior.raw is None:
        return log_evidence_of(sample(posterior.spec, posterior.settings))
    return log_evidence(posterior.spec, posterior.raw, posterior.seed)


def _run(
    density: LogDensity, coordinates: Coordinates, settings: Settings, attempt: _Attempt, progressbar: bool, cores: int
) -> Trace:
    return run_nuts(
        for_nutpie(coordinates.size, density.prior_graph.families, density.data(coordinates)),
        draws=settings.draws,
        thinning=attempt.thinning,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.random_seed,
        target_accept=attempt.accept,
        in_single_steps=attempt.in_single_steps,
        progressbar=progressbar,
    )


def _collect(spec: Specification, geometry: Geometry, trace: Trace, settings: Settings, notes: list[str]) -> Posterior:
    """Turn one run's trace into a `Posterior`: map its draws to parameter vectors, and run the checks."""
    structure = spec.structure
    u, stats = trace
    _, flat = geometry.coordinates.forward_each(u.reshape(-1, structure.size))
    problems, mode_notes = _second_modes(geometry.modes, flat[:, : len(structure.labels)], structure.labels)
    effects = [f"{name}_group[{level}]" for name, grouping in structure.groups.items() for level in grouping.levels]
    theta = flat.reshape(u.shape)
    diagnostics = diagnose(theta, stats, structure.labels + effects, problems, notes + mode_notes)
    return Posterior(spec, theta, stats, diagnostics, settings, RawDraws(geometry.coordinates, u))


def _second_modes(modes: list[Mode], theta: np.ndarray, labels: list[str]) -> tuple[list[str], list[str]]:
    """Two lists of sentences about the lesser modes: problems for those that the draws missed, and notes for the rest.

    ``theta`` holds the draws, with shape (draws, parameters other than group effects).
    """
    problems: list[str] = []
    notes: list[str] = []
    for mode in modes[1:]:
        share_near = np.mean(mode.peak.distance(theta) < np.sqrt(len(labels)) + 2)
        named = zip(labels[:_MOST_NAMED], mode.peak.point, strict=False)
        where = ", ".join(f"{label} = {value:.3g}" for label, value in named)
        finding = f"The posterior has another mode, with roughly {mode.share:.0%} of its mass, near {where}"
        if share_near < mode.share / 10:
            problems.append(f"{finding}, and the draws miss it. Fit each with a prior that picks it, and report both.")
        else:
            notes.append(f"{finding}. The draws cover it.")
    return problems, notes
