"""Running NUTS in the chosen coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import nutpie
import xarray as xr

from ..errors import DataError
from ..specification.specification import Specification
from ..specification.structure import Structure
from .diagnostics import Diagnostics, diagnose
from .geometry import Geometry, Mode, choose_geometry
from .graph import compiled_model
from .log_density import LogDensity

_ACCEPT, _ACCEPT_CURVED = 0.8, 0.9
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


@dataclass(frozen=True)
class Settings:
    """What it takes to repeat a fit."""

    random_seed: int
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float | None = None

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            if not isinstance(value := getattr(self, name), Integral) or value < least:
                raise DataError(f"{name}= must be a whole number of at least {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise DataError(f"target_accept= must lie between 0 and 1, not {self.target_accept!r}.")


@dataclass(frozen=True)
class Draws:
    """``theta`` is by chain, draw and parameter."""

    theta: np.ndarray
    stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Settings

    @property
    def flat(self) -> np.ndarray:
        return self.theta.reshape(-1, self.theta.shape[-1])


def whole_seed(random_seed: int | np.random.Generator | None) -> int:
    """A seed that can be recorded."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**32))
    if not isinstance(random_seed, Integral) or not 0 <= random_seed < 2**63:
        raise DataError(f"random_seed= must be a whole number of 0 or more, or a Generator, not {random_seed!r}.")
    return int(random_seed)


def sample(
    spec: Specification,
    settings: Settings,
    progressbar: bool = False,
    announce: Callable[[str], None] = lambda _: None,
) -> Draws:
    """``announce`` is told of each fallback and retry as it happens."""
    posterior = LogDensity(spec)
    geometry = choose_geometry(posterior)
    notes = list(geometry.notes)
    for note in notes:
        announce(note)
    model = compiled_model(spec.structure.size, posterior.prior_graph.families)
    model = model.with_data(**posterior.data(geometry.coordinates))

    accept = settings.target_accept or (_ACCEPT_CURVED if geometry.curved else _ACCEPT)
    trace = _run(model, settings, accept, progressbar)
    for higher in _RETRIES:
        divergences = int(trace["sample_stats"]["diverging"].sum())
        if divergences and higher > accept:
            notes.append(f"{divergences} divergences at target_accept={accept:g}; sampled again at {higher:g}.")
            announce(notes[-1])
            accept, trace = higher, _run(model, settings, higher, progressbar)
    return _collect(spec.structure, geometry, trace, settings, notes)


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
    structure: Structure, geometry: Geometry, trace: xr.DataTree, settings: Settings, notes: list[str]
) -> Draws:
    u = trace["posterior"]["u"].to_numpy()
    theta = np.array([geometry.coordinates.forward(point)[1] for point in u.reshape(-1, structure.size)])
    stats = trace["sample_stats"].to_dataset()[list(_STATS)].rename(_STATS).drop_attrs()
    problems, found = _second_modes(geometry.modes, theta[:, : len(structure.labels)], structure.labels)
    labels = structure.labels + [f"{n}_group[{level}]" for n, g in structure.groups.items() for level in g.levels]
    theta = theta.reshape(u.shape)
    return Draws(theta, stats, diagnose(theta, stats, labels, problems, notes + found), settings)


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
