"""One of everything that the library returns, reached as a user would. Each is made on first use."""

from functools import cached_property

import numpy as np
import preliz as pz

import bayes_apgw as apgw
from tests.seeds import shifted

# Only the form of the results matters here, so the fits are too short to converge.
SHORT = {"draws": 100, "tune": 100, "chains": 2, "random_seed": shifted(1), "progressbar": False}
RUN_OPTIONS = {"client": None, "checkpoint": None, "progressbar": False}
NEW_ROWS = {"treatment": [0, 1], "centre": ["a", "b"]}


class Examples:
    def __init__(self, melanoma, shipped_fit):
        self.data = melanoma
        self.shipped_fit = shipped_fit

    @cached_property
    def model(self):
        return apgw.Model.from_toml("melanoma_beta")

    @cached_property
    def fit(self):
        return self.shipped_fit("beta")

    @cached_property
    def short_fit(self):
        """For refits, which are as long as their fit, and for methods that change a fit."""
        return self.model.fit(**SHORT)

    @cached_property
    def weibull_fit(self):
        return self.model.update(fixed={"kappa": 1}, priors=None, alpha="treatment").fit(**SHORT)

    @cached_property
    def hazard_table(self):
        return apgw.PiecewiseHazard([0, 5], [0.01, 0.02])

    @cached_property
    def patients(self):
        return self.data.assign(centre=np.resize(list("abcd"), len(self.data)), patient=self.data.index)

    @cached_property
    def power_prior(self):
        return apgw.priors.PowerPrior(self.patients[200:], 0.5)

    @cached_property
    def full_model(self):
        return apgw.Model(
            self.patients[:200],
            time="time",
            event="event",
            subject="patient",
            tau="treatment",
            cure="treatment",
            groups={"beta": "centre"},
            background=self.hazard_table,
            borrow=self.power_prior,
        )

    @cached_property
    def full_fit(self):
        return self.full_model.fit(**SHORT)

    @cached_property
    def counts(self):
        return apgw.SurvivorCounts({"start": [8], "stop": [12], "at_risk": [100], "survivors": [90], "treatment": 0})

    @cached_property
    def opinion(self):
        return apgw.Opinion(20, (0.1, 0.3), at={"treatment": 0})

    @cached_property
    def commensurate_prior(self):
        return apgw.priors.CommensuratePrior(self.data[::2])

    @cached_property
    def informed_fit(self):
        sources = {"external": [self.counts, self.opinion], "borrow": self.commensurate_prior}
        return self.model.update(self.data[1::2], **sources).fit(**SHORT)

    @cached_property
    def conflict(self):
        return self.informed_fit.conflict(progressbar=False)

    @cached_property
    def life_table(self):
        return apgw.LifeTable({"age": [0, 60, 90], "rate": [0.002, 0.03, 0.3]}, rate="rate", rate_per="years")

    @cached_property
    def forecast(self):
        return self.short_fit.forecast()

    @cached_property
    def waned(self):
        return self.short_fit.waning("treatment", 0, start=5)

    @cached_property
    def cycles(self):
        return self.short_fit.cycles("treatment", length=1, until=3, draws=10, progressbar=False)

    @cached_property
    def backtest(self):
        return self.model.backtest(2.5, **SHORT)

    @cached_property
    def average_of_structures(self):
        return self.model.average_structures(**SHORT)

    @cached_property
    def fits(self):
        return {"free": self.short_fit, "Weibull": self.weibull_fit}

    @cached_property
    def average(self):
        return apgw.ModelAverage(self.fits, {"free": 1, "Weibull": 1})

    @cached_property
    def prior_sample(self):
        return self.model.sample_prior(100, random_seed=shifted(1))

    @cached_property
    def mle(self):
        return self.model.mle()

    @cached_property
    def check(self):
        return self.short_fit.check(progressbar=False)

    @cached_property
    def structures(self):
        return self.weibull_fit.model.compare_structures(draws=100, random_seed=shifted(1), **RUN_OPTIONS)

    @cached_property
    def sensitivity(self):
        return self.short_fit.sensitivity(**RUN_OPTIONS)

    @cached_property
    def varied_priors(self):
        return self.short_fit.vary_priors({"narrow": {"nu": pz.Normal(0, 0.5)}}, **RUN_OPTIONS)

    @cached_property
    def tipping_point(self):
        return self.short_fit.tipping_point("beta[treatment]")

    @cached_property
    def calibration(self):
        return self.model.calibrate(2, draws=100, random_seed=shifted(1), **RUN_OPTIONS)

    @cached_property
    def calibration_at_truth(self):
        truth = self.mle.params.to_dict()
        return self.model.calibrate(2, truth=truth, draws=100, random_seed=shifted(1), **RUN_OPTIONS)


# By the name that docs/api.md gives each one. The class of loo's result is ArviZ's.
OBJECTS = {
    "bayes_apgw": lambda e: apgw,
    "priors": lambda e: apgw.priors,
    "datasets": lambda e: apgw.datasets,
    "APGW": lambda e: apgw.APGW,
    "CensoredAPGW": lambda e: apgw.CensoredAPGW,
    "Lifetime": lambda e: apgw.Lifetime(gamma=1, kappa=1),
    "PowerPrior": lambda e: e.power_prior,
    "CommensuratePrior": lambda e: e.commensurate_prior,
    "SurvivorCounts": lambda e: e.counts,
    "Opinion": lambda e: e.opinion,
    "LifeTable": lambda e: e.life_table,
    "Model": lambda e: e.model,
    "Fit": lambda e: e.fit,
    "PriorSample": lambda e: e.prior_sample,
    "ModelAverage": lambda e: e.average,
    "Forecast": lambda e: e.forecast,
    "Waned": lambda e: e.waned,
    "Estimate": lambda e: e.fit.cure(),
    "MaximumLikelihood": lambda e: e.mle,
    "Diagnostics": lambda e: e.fit.diagnostics,
    "Ridge": lambda e: e.shipped_fit("ridge").ridge(),
    "Check": lambda e: e.check,
    "FollowUp": lambda e: e.fit.follow_up(),
    "loo": lambda e: e.short_fit.loo(progressbar=False),
    "LogEvidence": lambda e: e.fit.log_evidence(),
    "Backtest": lambda e: e.backtest,
    "Conflict": lambda e: e.conflict,
    "Cycles": lambda e: e.cycles,
    "Comparison": lambda e: e.structures,
    "Sensitivity": lambda e: e.sensitivity,
    "TippingPoint": lambda e: e.tipping_point,
    "Calibration": lambda e: e.calibration,
    "Results": lambda e: apgw.run_many(lambda task, seed: task, {"only": 1}, progressbar=False),
}
