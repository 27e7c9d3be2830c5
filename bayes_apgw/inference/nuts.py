"""Running NUTS in the chosen coordinates."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.machine import usable_cores
from ..specification.specification import Specification
from . import single_steps
from .compiling import for_nutpie
from .coordinates import Coordinates
from .diagnostics import MAX_RHAT, MIN_ESS, diagnose
from .geometry import Geometry, Mode, all_shapes, choose_geometry
from .log_density import LogDensity
from .marginal_likelihood import LogEvidence, Path, log_evidence
from .nutpie_bridge import Trace, run_nuts
from .posterior import Posterior, Settings
from .refitting import best_refit

_ACCEPT = 0.8
_ACCEPT_CURVED = 0.9
# Of the parameters, in saying where another mode is.
_MOST_NAMED = 8
_THINNINGS = (2, 4, 8, 16)
# Longer chains aim at this many effective draws. With fewer, one of many R-hats tends to be too high by chance.
_AIMED_ESS = 800
_FULL_RUN = 2000
_RETRIES = (0.97, 0.995)
# So many divergences in a retry show a fault of its bend, which smaller steps won't mend.
_STUBBORN_DIVERGENCES = 5


class _Attempt(NamedTuple):
    """One in ``thinning`` draws is kept."""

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
    """``announce`` is told of each fallback and retry as it happens."""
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
    shapes: list[Coordinates] = []
    refit = None
    while True:
        trace = _run(density, geometry.coordinates, settings, attempt, progressbar, cores or usable_cores())
        posterior = _collect(spec, geometry, trace, settings, notes)
        following = _next_attempt(attempt, posterior, note)
        if following is None:
            return posterior
        attempt = following._replace(is_retry=True, in_single_steps=False)
        shapes = shapes or all_shapes(density, geometry)
        if refit is not None and len(shapes) > 1 and posterior.diagnostics.divergences >= _STUBBORN_DIVERGENCES:
            shapes = [shape for shape in shapes if shape is not refit.shape]
        refit = best_refit(density, shapes, Path(geometry.coordinates, trace.u))
        if refit is not None:
            geometry = replace(geometry, coordinates=refit.coordinates)


def _next_attempt(attempt: _Attempt, posterior: Posterior, note: Callable[[str], None]) -> _Attempt | None:
    """Smaller steps after divergences, and longer chains if the draws are only too few."""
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
    was_meant_to_be_short = len(posterior.flat) < _FULL_RUN
    if has_mixed or was_meant_to_be_short or not within_reach:
        return None
    longer = next((thinning for thinning in options if unthinned * thinning >= _AIMED_ESS), options[-1])
    if not attempt.is_retry:  # Better coordinates often do most of the work.
        longer = options[0]
    note(
        f"R-hat {checks.r_hat:.3f} with {effective:.0f} effective draws; sampled again, "
        f"with chains {longer} times as long and thinned."
    )
    return attempt._replace(thinning=longer)


def log_evidence_of(posterior: Posterior) -> LogEvidence:
    if posterior.log_evidence is not None:
        return posterior.log_evidence
    if posterior.path is None:  # It was saved, or came back from a cluster. The same seed finds the path again.
        return log_evidence_of(sample(posterior.spec, posterior.settings))
    return log_evidence(posterior.spec, posterior.path, posterior.seed)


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
    structure = spec.structure
    u, stats = trace
    _, flat = geometry.coordinates.forward_each(u.reshape(-1, structure.size))
    problems, mode_notes = _second_modes(geometry.modes, flat[:, : len(structure.labels)], structure.labels)
    effects = [f"{name}_group[{level}]" for name, grouping in structure.groups.items() for level in grouping.levels]
    theta = flat.reshape(u.shape)
    diagnostics = diagnose(theta, stats, structure.labels + effects, problems, notes + mode_notes)
    return Posterior(spec, theta, stats, diagnostics, settings, Path(geometry.coordinates, u))


def _second_modes(modes: list[Mode], theta: np.ndarray, labels: list[str]) -> tuple[list[str], list[str]]:
    """Problems for the modes that the draws missed, and notes for those that they reached."""
    problems: list[str] = []
    notes: list[str] = []
    for mode in modes[1:]:
        near = np.mean(mode.peak.distance(theta) < np.sqrt(len(labels)) + 2)
        named = zip(labels[:_MOST_NAMED], mode.peak.point, strict=False)
        where = ", ".join(f"{label} = {value:.3g}" for label, value in named)
        found = f"The posterior has another mode, with roughly {mode.share:.0%} of its mass, near {where}"
        if near < mode.share / 10:
            problems.append(f"{found}, and the draws miss it. Fit each with a prior that picks it, and report both.")
        else:
            notes.append(f"{found}. The draws cover it.")
    return problems, notes
