"""One estimate under many variants of a model, as one tidy table."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from ..assessment.loo import leave_one_out
from ..common.summaries import summarise
from ..density.packing import pack_posterior
from ..errors import ConvergenceWarning, DataError, DataWarning, listing, warn
from ..estimates.estimate import Estimate
from ..estimates.prediction import Engine
from ..estimates.predictor import Predictor
from ..inference.nuts import Draws, Settings, sample
from ..specification.description import with_time_scale
from ..specification.specification import Specification, merged_priors, specify
from .runner import run_many

if TYPE_CHECKING:
    from distributed import Client

type Estimator = Callable[[Predictor], Estimate]

_LOO_REFITS = 3


class RunOptions(TypedDict, total=False):
    client: "Client | None"
    checkpoint: str | Path | None
    progressbar: bool


def default_quantity(spec: Specification) -> str:
    """The cure proportion or, where the model rules cure out, the restricted mean."""
    return "cure" if spec.structure.allows_cure else "rmst"


def default_estimator(spec: Specification) -> Estimator:
    method = getattr(Predictor, default_quantity(spec))
    return partial(method, standardize=spec.facts.patterns is None, progressbar=False)


def quiet_estimate(spec: Specification, theta: np.ndarray, seed: int, estimator: Estimator) -> Estimate:
    result = estimator(Predictor(Engine.of(spec, theta, seed, warns=False))) if callable(estimator) else estimator
    if not (callable(estimator) and isinstance(result, Estimate)):
        raise DataError("estimate= must be a function from a fit to an Estimate, such as lambda fit: fit.cure(arms).")
    return result


def fingerprint(*parts: Any) -> str:
    """Of arrays, specifications and anything with a stable repr."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Specification):
            digest.update(repr((part.prior.own, part.prior.powers)).encode())
            part = pack_posterior(part)
        digest.update(np.ascontiguousarray(part).tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def figures(estimate: Estimate, weights: np.ndarray | None = None) -> dict[str, Any]:
    return summarise(estimate._cells, 0.95, weights)


@dataclass(frozen=True)
class Study:
    """A fitted model and the estimate of interest."""

    spec: Specification
    draws: Draws
    estimator: Estimator
    base: Estimate

    @classmethod
    def of(cls, spec: Specification, draws: Draws, estimator: Estimator | None) -> "Study":
        estimator = default_estimator(spec) if estimator is None else estimator
        return cls(spec, draws, estimator, quiet_estimate(spec, draws.theta, draws.settings.random_seed, estimator))

    def lines(self, variant: str, values: dict[str, Any]) -> pd.DataFrame:
        """One variant's figures, with ``shift``: the median's move in the fitted model's SDs."""
        base = figures(self.base)
        # Where draws are infinite, the interval's nearer half still gives a scale.
        with np.errstate(all="ignore"):
            spread = np.where(np.isfinite(base["sd"]), base["sd"], (base["median"] - base["lower"]) / 2)
            shift = np.where(values["median"] == base["median"], 0.0, (values["median"] - base["median"]) / spread)
        table = pd.DataFrame(
            {"variant": variant, "estimate": [label or self.base.label for label in self.base._cell_labels()]}
        )
        return table.assign(
            **{name: values[name] for name in base},
            shift=shift,
            **{k: v for k, v in values.items() if k not in base},
        )

    def table(self, variants: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
        lines = [self.lines(name, values) for name, values in variants.items()]
        return with_time_scale(pd.concat(lines, ignore_index=True), self.spec)

    def refit(
        self, variants: Mapping[str, Specification], loo: bool, **options: Unpack[RunOptions]
    ) -> dict[str, dict[str, Any]]:
        """Each variant's figures. One that fails has NaN for them, and its error under ``problem``."""
        settings = self.draws.settings
        mark = fingerprint(settings, loo, self.base._cells, *variants.values()) if options.get("checkpoint") else ""
        results = run_many(
            partial(_refit, self.estimator, self.base._keys, settings, loo),
            variants,
            random_seed=settings.random_seed,
            fingerprint=mark,
            **options,
        )
        blank = dict.fromkeys(figures(self.base), np.full(self.base._cells.shape[1], np.nan))
        found = {
            name: results.values.get(name) or blank | {"ok": False, "problem": results.failures[name]}
            for name in variants
        }
        if bad := [name for name, values in found.items() if not values["ok"]]:
            warn(
                f"These refits failed or didn't converge: {listing(bad)}. See the column 'problem'.",
                ConvergenceWarning,
            )
        return found


def _refit(
    estimator: Estimator, keys: pd.DataFrame, settings: Settings, loo: bool, spec: Specification, seed: int
) -> dict[str, Any]:
    draws = sample(spec, replace(settings, random_seed=seed))
    estimate = quiet_estimate(spec, draws.theta, settings.random_seed, estimator)
    # Figures are matched to the fitted model's by position.
    shared = list(keys.columns.intersection(estimate._keys.columns))
    if len(keys) != len(estimate._keys) or not np.array_equal(keys[shared], estimate._keys[shared]):
        raise DataError("Its estimate is for other rows or times than the fitted model's. Give newdata= and times=.")
    result = figures(estimate)
    if loo:
        found = leave_one_out(spec, draws, _LOO_REFITS, progressbar=False, warns=False)
        result |= {"elpd_i": found.elpd_i.to_numpy(), "loo_reliable": not found.warning}
    return result | {"ok": draws.diagnostics.ok, "problem": " ".join(draws.diagnostics.problems)}


def quietly_changed(spec: Specification, data: pd.DataFrame | None = None, **changes: Any) -> Specification:
    """Another model of the same rows, whose warnings were given already. ``data`` may add columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        changed = specify(spec.rows.frame if data is None else data, replace(spec.arguments, **changes))
    if len(changed.rows) < len(spec.rows):
        raise DataError("The new formula's columns have missing values. Drop those rows from the data first.")
    if set(changed.structure.covariates) == set(spec.structure.covariates):  # Keep the order of predictions.
        return replace(changed, facts=replace(changed.facts, patterns=spec.facts.patterns))
    return changed


def vary_priors(study: Study, sets: Mapping[str, Mapping[str, Any]], **options: Unpack[RunOptions]) -> pd.DataFrame:
    if not isinstance(sets, Mapping) or not sets:
        raise DataError("Give a dict of named sets of priors, or the result of priors.grid().")
    variants = {
        name: quietly_changed(study.spec, priors=merged_priors(study.spec, priors)) for name, priors in sets.items()
    }
    return study.table(study.refit(variants, loo=False, **options))
