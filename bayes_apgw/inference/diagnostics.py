"""Whether the draws can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The checks of a fit, each the worst over all parameters or chains.

    Attributes
    ----------
    ok : bool
        Whether there are no problems.
    r_hat, ess_bulk, ess_tail, bfmi : float
        The largest R-hat, the smallest effective sample sizes, and the smallest E-BFMI.
    divergences, max_depth_hits : int
        Draws that diverged, and draws that reached the largest tree depth.
    problems : tuple of str
        Each failed check, with its remedy.
    notes : tuple of str
        What else the sampler did or found, such as a retry or a second mode.
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    bfmi: float
    divergences: int
    max_depth_hits: int
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        figures = (
            f"R-hat {self.r_hat:.3f}, bulk ESS {self.ess_bulk:,.0f}, tail ESS {self.ess_tail:,.0f}, "
            f"{self.divergences} divergences, {self.max_depth_hits} at maximum depth, E-BFMI {self.bfmi:.2f}"
        )
        verdict = "All checks passed" if self.ok else "NOT CONVERGED"
        return "\n".join([f"{verdict}: {figures}", *(f"- {line}" for line in self.problems + self.notes)])


def convergence(theta: np.ndarray) -> dict[str, np.ndarray]:
    """For each parameter of draws by chain, draw and parameter. A single chain is split in two."""
    draws = np.moveaxis(theta, -1, 0)
    halves = draws if draws.shape[1] > 1 else draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        return {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(halves),
        }


def diagnose(
    theta: np.ndarray, stats: xr.Dataset, labels: Sequence[str], problems: Sequence[str], notes: Sequence[str]
) -> Diagnostics:
    """``problems`` and ``notes`` are those already known."""
    by_parameter, found = convergence(theta), list(problems)
    r_hat, bulk, tail = by_parameter["r_hat"], by_parameter["ess_bulk"], by_parameter["ess_tail"]
    divergences, deep = int(stats["diverging"].sum()), int(stats["reached_max_treedepth"].sum())
    with np.errstate(all="ignore"):
        bfmi = float(np.min(array_stats.bfmi(stats["energy"].to_numpy())))
    simplify = "fix kappa, leave out one of tau and beta, or tighten the priors"

    # Each test is written so that NaN fails it.
    if not r_hat.max() <= MAX_RHAT:
        found.append(
            f"R-hat is {r_hat.max():.3f} for {labels[int(r_hat.argmax())]} (at most {MAX_RHAT} is wanted): the chains "
            f"disagree. Raise draws= and tune=; if it stays, {simplify}."
        )
    for kind, sizes in (("bulk", bulk), ("tail", tail)):
        if not sizes.min() >= MIN_ESS:
            found.append(
                f"The {kind} ESS is {sizes.min():.0f} for {labels[int(sizes.argmin())]} "
                f"(at least {MIN_ESS} is wanted). Raise draws=."
            )
    if divergences:
        found.append(
            f"{divergences} of {stats['diverging'].size:,} draws diverged, so part of the posterior may be missed. "
            f"Try target_accept=0.999; if they stay, {simplify}."
        )
    if deep:
        found.append(f"{deep} draws reached the maximum tree depth. Raise tune=, or {simplify}.")
    if not bfmi >= MIN_BFMI:
        found.append(
            f"E-BFMI is {bfmi:.2f} (at least {MIN_BFMI} is wanted): the tails are explored poorly. "
            "Use lighter-tailed priors."
        )
    return Diagnostics(
        float(r_hat.max()), float(bulk.min()), float(tail.min()), bfmi, divergences, deep, tuple(found), tuple(notes)
    )
