"""Running NUTS in the chosen coordinates."""

from collections.abc import Callable

import numpy as np
import nutpie
import xarray as xr

from ..errors import DataError
from ..specification.specification import Specification
from .diagnostics import diagnose
from .geometry import Geometry, Mode, choose_geometry
from .graph import compiled_model
from .log_density import LogDensity
from .posterior import Posterior, Settings

_ACCEPT = 0.8
_ACCEPT_CURVED = 0.9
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
    flat = np.array([theta for _, theta in map(geometry.coordinates.forward, u.reshape(-1, structure.size))])
    stats = trace["sample_stats"].to_dataset()[list(_STATS)].rename(_STATS).drop_attrs()
    problems, mode_notes = _second_modes(geometry.modes, flat[:, : len(structure.labels)], structure.labels)
    effects = [f"{name}_group[{level}]" for name, grouping in structure.groups.items() for level in grouping.levels]
    theta = flat.reshape(u.shape)
    diagnostics = diagnose(theta, stats, structure.labels + effects, problems, notes + mode_notes)
    return Posterior(spec, theta, stats, diagnostics, settings)


def _second_modes(modes: list[Mode], theta: np.ndarray, labels: list[str]) -> tuple[list[str], list[str]]:
    """Problems for the modes that the draws missed, and notes for those that they reached."""
    problems: list[str] = []
    notes: list[str] = []
    for mode in modes[1:]:
        near = np.mean(mode.peak.distance(theta) < np.sqrt(len(labels)) + 2)
        where = ", ".join(f"{label} = {value:.3g}" for label, value in zip(labels[:8], mode.peak.point, strict=False))
        found = f"The posterior has another mode, with roughly {mode.share:.0%} of its mass, near {where}"
        if near < mode.share / 10:
            problems.append(f"{found}, and the draws miss it. Fit each with a prior that picks it, and report both.")
        else:
            notes.append(f"{found}. The draws cover it.")
    return problems, notes
