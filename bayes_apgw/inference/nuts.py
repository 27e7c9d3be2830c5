"""Running NUTS in the chosen coordinates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import nutpie
import xarray as xr

from ..errors import DataError
from ..specification.specification import Specification
from .diagnostics import MAX_RHAT, MIN_ESS, diagnose
from .geometry import Geometry, Mode, choose_geometry
from .graph import compiled_model
from .log_density import LogDensity
from .marginal_likelihood import LogEvidence, Path, log_evidence
from .posterior import Posterior, Settings

_ACCEPT = 0.8
_ACCEPT_CURVED = 0.9
# Of the parameters, in saying where another mode is.
_MOST_NAMED = 8
_MORE_DRAWS = 3
_RETRIES = (0.97, 0.995)
# nutpie's names for its statistics, and those that PyMC and ArviZ use.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    spec: Specification,
    settings: Settings,
    progressbar: bool = False,
    announce: Callable[[str], None] = lambda _: None,
) -> Posterior:
    """``announce`` is told of each fallback and retry as it happens."""
    density = LogDensity(spec)
    geometry = choose_geometry(density)
    notes = list(geometry.notes)
    for note in notes:
        announce(note)
    model = compiled_model(spec.structure.size, density.prior_graph.families)
    model = model.with_data(**density.data(geometry.coordinates))

    accept = settings.target_accept or (_ACCEPT_CURVED if geometry.curved else _ACCEPT)
    trace = _run(model, settings, accept, progressbar)
    for higher in _RETRIES:
        divergences = int(trace["sample_stats"]["diverging"].sum())
        if divergences and higher > accept:
            note = f"{divergences} divergences at target_accept={accept:g}; sampled again at {higher:g}."
            notes.append(note)
            announce(note)
            accept = higher
            trace = _run(model, settings, accept, progressbar)
    return _collect(spec, geometry, trace, settings, notes)


def sample_enough(spec: Specification, settings: Settings) -> Posterior:
    """Again with more draws, if too few of them may be all that is wrong."""
    posterior = sample(spec, settings)
    checks = posterior.diagnostics
    mixed = checks.r_hat <= MAX_RHAT and min(checks.ess_bulk, checks.ess_tail) >= MIN_ESS
    if mixed or checks.divergences:
        return posterior
    return sample(spec, replace(settings, draws=_MORE_DRAWS * settings.draws))


def evidence_of(posterior: Posterior) -> LogEvidence:
    if posterior.log_evidence is not None:
        return posterior.log_evidence
    if posterior.path is None:  # It was saved, or came back from a cluster. The same seed finds the path again.
        return evidence_of(sample(posterior.spec, posterior.settings))
    return log_evidence(posterior.spec, posterior.path, posterior.seed)


def _run(model: object, settings: Settings, accept: float, progressbar: bool) -> xr.DataTree:
    # When it blocks, nutpie answers Ctrl-C with a partial trace; from the background the interrupt comes through.
    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        seed=settings.random_seed,
        target_accept=accept,
        progress_bar=progressbar,
        save_warmup=False,
        blocking=False,
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        # nutpie has no type of error for this.
        if "initializ" not in str(error).lower():
            raise
        raise DataError(
            "The posterior density is 0 or overflows wherever sampling could start. Check that the priors, "
            "fixed= and time_scale= suit the unit of the times."
        ) from error


def _collect(
    spec: Specification, geometry: Geometry, trace: xr.DataTree, settings: Settings, notes: list[str]
) -> Posterior:
    structure = spec.structure
    u = trace["posterior"]["u"].to_numpy()
    _, flat = geometry.coordinates.forward_each(u.reshape(-1, structure.size))
    stats = trace["sample_stats"].to_dataset()[list(_STATS)].rename(_STATS).drop_attrs()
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
