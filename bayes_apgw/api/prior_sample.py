"""What a model's priors imply."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.summaries import STATISTICS
from ..errors import ConvergenceWarning, warn
from ..estimates.prediction import Engine
from ..inference.nuts import Settings, sample
from ..specification.description import time_scale_line
from ..specification.prior_draws import prior_draws
from .single_model import ModelDraws

if TYPE_CHECKING:
    from .model import Model


class PriorSample(ModelDraws):
    """Draws from a model's prior, made by `Model.sample_prior`. It predicts, plots and simulates as a `Fit` does."""

    def __init__(self, model: "Model", settings: Settings) -> None:
        spec = model._spec
        if spec.borrowed is None or not spec.borrowed.outcome.weights.any():
            theta = prior_draws(spec, settings.draws, np.random.default_rng(settings.random_seed))[None]
        else:  # A power prior is the posterior of the earlier study alone.
            draws = sample(replace(spec, stored_rows=spec.borrowed, borrowed=None), settings)
            theta = draws.theta
            if not draws.diagnostics.ok:
                warn(" ".join(draws.diagnostics.problems), ConvergenceWarning)
        super().__init__(model, Engine.of(spec, theta, settings.random_seed, notes=("Under the prior.",), warns=False))

    def summary(self, ci_prob: float = 0.95, *, newdata: Any = None) -> pd.DataFrame:
        """The implied median, survival at the time scale and at the last follow-up, and cure proportion.

        ``prob_any_cure`` is P(kappa < 0), or 1 in a mixture. Without ``newdata`` the rows are the covariate
        patterns or, if those are many, the standardised population.
        """
        spec = self.model._spec
        standardize = newdata is None and spec.facts.patterns is None
        estimates = {"median survival time": self.quantile(newdata, standardize=standardize)}
        for time in (spec.structure.time_scale, spec.facts.follow_up):
            estimates[f"survival at {time:.3g}"] = self.survival(newdata, time, standardize=standardize)
        estimates["cure proportion"] = self.cure(newdata, standardize=standardize)
        parts = [
            e.summary(ci_prob).assign(quantity=name, covariates=[r or "all" for r in e._row_labels()])
            for name, e in estimates.items()
        ]
        return pd.concat(parts, ignore_index=True)[
            ["quantity", "covariates", *STATISTICS, "prob_infinite", "prob_any_cure"]
        ]

    def _display(self) -> list[str | pd.DataFrame]:
        table = self.summary().drop(columns=["mean", "sd"])
        return ["What the priors imply, with 95% intervals", table, time_scale_line(self.model._spec)]
