"""Convergence checks, which say whether a fit's draws can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import ndtri

from ..errors import WARNING_FILTERS, with_remedy

# The limits that a fit must meet: on R-hat, on the bulk and tail effective sample sizes, and on E-BFMI.
MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3
# The advice to simplify the model, which ends a convergence warning in case other sampler settings don't help.
_SIMPLIFY = "fix kappa, leave out one of tau and beta, or tighten the priors"


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The convergence checks of a fit. Each figure is the worst over all parameters or chains.

    Attributes
    ----------
    ok : bool
        Whether there are no problems.
    r_hat, ess_bulk, ess_tail, bfmi : float
        The largest R-hat, the smallest effective sample sizes, and the smallest E-BFMI.
    divergences, max_depth_hits : int
        The number of draws that diverged, and the number that reached the largest tree depth.
    problems : tuple of str
        Each failed check, with its remedy.
    notes : tuple of str
        What else the sampler did or found, such as a retry or a second mode.

    Examples
    --------
    A fit has its own as ``fit.diagnostics``.

    >>> from bayes_apgw.inference.diagnostics import Diagnostics
    >>> checks = Diagnostics(
    ...     r_hat=1.002, ess_bulk=3100, ess_tail=2500, bfmi=0.98, divergences=0, max_depth_hits=0, problems=(), notes=()
    ... )
    >>> checks.ok
    True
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
        """Whether the draws passed every check.

        Returns
        -------
        bool
            True if ``problems`` is empty. That takes R-hat of at most 1.01, bulk and tail ESS of at least 400,
            E-BFMI of at least 0.3, no draw that diverged or reached the maximum tree depth, and no missed mode.
            ``notes`` don't count against it.
        """
        return not self.problems

    def __repr__(self) -> str:
        figures = (
            f"R-hat {self.r_hat:.3f}, bulk ESS {self.ess_bulk:,.0f}, tail ESS {self.ess_tail:,.0f}, "
            f"{self.divergences} divergences, {self.max_depth_hits} at maximum depth, E-BFMI {self.bfmi:.2f}"
        )
        verdict = "All checks passed" if self.ok else "NOT CONVERGED"
        return "\n".join([f"{verdict}: {figures}", *(f"- {line}" for line in self.problems + self.notes)])


def convergence(theta: np.ndarray) -> dict[str, np.ndarray]:
    """Each parameter's bulk ESS, tail ESS and R-hat, from draws with shape (chains, draws, parameters).

    The figures are exactly ArviZ's. R-hat needs two chains, so a single chain is treated as two consecutive ones.
    """
    with np.errstate(all="ignore"), WARNING_FILTERS:
        figures = np.array([_convergence_of(draws) for draws in np.moveaxis(theta, -1, 0)], dtype=float)
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), figures.reshape(-1, 3).T, strict=True))


def _convergence_of(draws: np.ndarray) -> tuple[float, float, float]:
    """One parameter's bulk ESS, tail ESS and R-hat, from its draws with shape (chains, draws).

    The draws are ranked here because ArviZ's slower ranking, which it repeats, is a noticeable part of a small fit.
    """
    chains, length = draws.shape
    halves = _split_chains(draws)
    scores = _normal_scores(halves)
    ess_bulk = array_stats.ess(scores, method="identity")
    ess_tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    if chains == 1:
        return ess_bulk, ess_tail, array_stats.rhat(draws[:, : length - length % 2].reshape(2, -1))
    folded_scores = _normal_scores(np.abs(halves - np.median(halves)))
    return ess_bulk, ess_tail, max(array_stats.rhat(each, method="identity") for each in (scores, folded_scores))


def _split_chains(draws: np.ndarray) -> np.ndarray:
    """The first and the second half of each chain, as separate chains. A middle draw is left out."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each draw replaced by the standard normal quantile of its rank among all the draws, with Blom's offset."""
    distinct, positions, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    mean_ranks = np.where(np.isnan(distinct), np.nan, np.cumsum(counts) - (counts - 1) / 2)
    return ndtri((mean_ranks - 3 / 8) / (draws.size + 1 / 4))[positions].reshape(draws.shape)


def diagnose(
    theta: np.ndarray, stats: xr.Dataset, labels: Sequence[str], problems: Sequence[str], notes: Sequence[str]
) -> Diagnostics:
    """Run every convergence check on draws ``theta``, with shape (chains, draws, parameters), and their ``stats``.

    ``labels`` names the parameters. ``problems`` and ``notes`` are sentences from earlier steps, which are passed on.
    """
    by_parameter = convergence(theta)
    # NumPy does the counting because xarray's sums change the warning filters, which other threads share.
    divergences = int(np.count_nonzero(stats["diverging"]))
    max_depth_hits = int(np.count_nonzero(stats["reached_max_treedepth"]))
    with np.errstate(all="ignore"):
        bfmi = float(np.min(array_stats.bfmi(stats["energy"].to_numpy())))
    return Diagnostics(
        r_hat=float(by_parameter["r_hat"].max()),
        ess_bulk=float(by_parameter["ess_bulk"].min()),
        ess_tail=float(by_parameter["ess_tail"].min()),
        bfmi=bfmi,
        divergences=divergences,
        max_depth_hits=max_depth_hits,
        problems=(
            *problems,
            *_mixing_problems(by_parameter, labels),
            *_sampler_problems(stats["diverging"].size, divergences, max_depth_hits, bfmi),
        ),
        notes=tuple(notes),
    )


def _mixing_problems(by_parameter: dict[str, np.ndarray], labels: Sequence[str]) -> list[str]:
    """A sentence for each check of R-hat or effective sample size that fails. A figure that is NaN fails its check.

    ``by_parameter`` holds each parameter's R-hat, bulk ESS and tail ESS, and ``labels`` names the parameters.
    """
    problems: list[str] = []
    r_hat = by_parameter["r_hat"]
    if not r_hat.max() <= MAX_RHAT:
        shown = np.ceil(1000 * r_hat.max()) / 1000  # Round up, so that a failing R-hat never looks like a pass.
        problems.append(
            with_remedy(
                f"R-hat is {shown:.3f} for {labels[int(r_hat.argmax())]} (at most {MAX_RHAT} is wanted): the chains "
                "disagree.",
                f"Raise draws= and tune=; if it stays, {_SIMPLIFY}.",
            )
        )
    for kind in ("bulk", "tail"):
        sizes = by_parameter[f"ess_{kind}"]
        if not sizes.min() >= MIN_ESS:
            problems.append(
                with_remedy(
                    f"The {kind} ESS is {sizes.min():.0f} for {labels[int(sizes.argmin())]} "
                    f"(at least {MIN_ESS} is wanted).",
                    "Raise draws=.",
                )
            )
    return problems


def _sampler_problems(draws: int, divergences: int, max_depth_hits: int, bfmi: float) -> list[str]:
    """A sentence for each check of divergences, tree depth or E-BFMI that fails, in a run of ``draws`` in all."""
    problems: list[str] = []
    if divergences:
        problems.append(
            with_remedy(
                f"{divergences} of {draws:,} draws diverged, so part of the posterior may be missed.",
                f"Try target_accept=0.999; if they stay, {_SIMPLIFY}.",
            )
        )
    if max_depth_hits:
        problems.append(
            with_remedy(f"{max_depth_hits} draws reached the maximum tree depth.", f"Raise tune=, or {_SIMPLIFY}.")
        )
    if not bfmi >= MIN_BFMI:  # Written with `not`, so that an E-BFMI of NaN fails the check too.
        problems.append(
            f"E-BFMI is {bfmi:.2f} (at least {MIN_BFMI} is wanted): the tails are explored poorly. "
            "Use lighter-tailed priors."
        )
    return problems
