"""How to get each result that a release's ``results.toml`` names, and what its form is."""

import pandas as pd
import pymc as pm
import xarray as xr

import bayes_apgw as apgw
from tests.promises.examples import NEW_ROWS, RUN_OPTIONS
from tests.seeds import shifted


def form(result):
    """The names by which a program finds its way in a result."""
    if isinstance(result, apgw.Estimate):
        return {"dims": list(result.draws.dims), **form(result.summary())}
    if isinstance(result, pd.DataFrame):
        index = [name for name in result.index.names if name is not None]
        return {"columns": list(result.columns), "index": index, "attrs": list(result.attrs)}
    if isinstance(result, pd.Index):
        return {"labels": list(result)}
    if isinstance(result, xr.DataTree):
        return {name: _variables(group) for name, group in result.children.items()}
    if isinstance(result, pm.Model):
        return {"variables": list(result.named_vars), "coords": list(result.coords)}
    raise TypeError(f"No form is defined for {type(result)}.")


def _variables(group):
    return [f"{name}({', '.join(values.dims)})" for name, values in group.data_vars.items()]


def _with_every_group(fit):
    fit.add_log_densities()
    return fit.add_posterior_predictive(random_seed=shifted(1))


def _ratio_by_row(fit, quantity):
    # The released ratio of quantiles has `prob_infinite`, which appears only if a draw is infinite. At the median
    # that is a matter of luck, but the third quartile is never reached in many draws.
    point = {"q": 0.75} if quantity == "quantile" else {}
    return fit.contrast(quantity, "treatment", (0, 1), "ratio", {"centre": ["a"]}, **point)


# Each of these is applied to every quantity.
PREDICTIONS = {
    "rows": lambda e, name: getattr(e.short_fit, name)(),
    "standardised": lambda e, name: getattr(e.short_fit, name)(standardize=True),
    "by_level": lambda e, name: getattr(e.short_fit, name)(by="treatment"),
    "background": lambda e, name: getattr(e.full_fit, name)(NEW_ROWS, group="new"),
    "difference": lambda e, name: e.short_fit.contrast(name, "treatment", (0, 1)),
    "ratio_by_row": lambda e, name: _ratio_by_row(e.full_fit, name),
}

RESULTS = {
    "all_cause": lambda e: e.full_fit.survival(NEW_ROWS, 1, all_cause=True),
    "infinite": lambda e: e.weibull_fit.cumulative_hazard(times=float("inf")),
    "undefined": lambda e: e.weibull_fit.contrast("cure", "treatment", (0, 1), "ratio"),
    "averaged": lambda e: e.average.survival(times=1),
    "crude_probability": lambda e: e.full_fit.crude_probability(NEW_ROWS, 1),
    "life_lost": lambda e: e.full_fit.life_lost(NEW_ROWS, 5),
    "forecast": lambda e: e.forecast.survival(times=20),
    "waned": lambda e: e.waned.survival(times=20),
    "estimate_draws": lambda e: e.short_fit.survival(times=1).to_frame(),
    "estimate_table": lambda e: e.short_fit.survival(times=1).table(),
    "results_table": lambda e: apgw.results_table({"Cure": e.short_fit.cure()}),
    "fit_table": lambda e: e.fit.table(),
    "cycles": lambda e: e.cycles.to_frame(),
    "cycles_parameters": lambda e: e.cycles.parameters,
    "cycles_coefficients": lambda e: e.cycles.coefficients,
    "average_table": lambda e: e.average_of_structures.table,
    "average_names": lambda e: e.average_of_structures.table.index,
    "average_summary": lambda e: e.average_of_structures.summary(),
    "vary_weights": lambda e: e.average_of_structures.vary_weights(),
    "backtest": lambda e: e.backtest.table,
    "conflict": lambda e: e.conflict.table,
    "commensurate_rows": lambda e: e.informed_fit.summary().index,
    "life_table": lambda e: e.life_table.to_frame(),
    "life_expectancy": lambda e: e.life_table.life_expectancy(),
    "coefficient": lambda e: e.short_fit.coefficient("beta[treatment]"),
    "group_effects": lambda e: e.full_fit.group_effects(),
    "summary": lambda e: e.fit.summary(),
    "summary_rows": lambda e: e.full_fit.summary().index,
    "time_dependence": lambda e: e.weibull_fit.time_dependence(),
    "check": lambda e: e.check.table,
    "follow_up": lambda e: e.fit.follow_up().table,
    "compare": lambda e: apgw.compare(e.fits, max_refits=0, progressbar=False),
    "compare_structures": lambda e: e.structures.table,
    "structure_names": lambda e: e.structures.table.index.sort_values(),
    "sensitivity": lambda e: e.sensitivity.table,
    "conflicts": lambda e: e.sensitivity.conflicts,
    "power_scale": lambda e: e.short_fit.power_scale(**RUN_OPTIONS),
    "vary_priors": lambda e: e.varied_priors,
    "tipping_point": lambda e: e.tipping_point.table,
    "calibrate": lambda e: e.calibration.table,
    "calibrate_ranks": lambda e: e.calibration.ranks,
    "calibrate_at_truth": lambda e: e.calibration_at_truth.table,
    "replicate": lambda e: e.short_fit.replicate(2, random_seed=shifted(1)),
    "replicate_subjects": lambda e: e.full_fit.replicate(2, random_seed=shifted(1)),
    "simulate_from_fit": lambda e: e.short_fit.simulate(random_seed=shifted(1)),
    "simulate": lambda e: apgw.simulate({"x": [0, 1]}, alpha=0, nu=1, random_seed=shifted(1)),
    "prior_summary": lambda e: e.prior_sample.summary(),
    "mle": lambda e: e.mle.summary(),
    "mle_params": lambda e: e.mle.params.index,
    "mle_covariance": lambda e: e.mle.covariance,
    "melanoma": lambda e: e.data,
    "veterans": lambda e: apgw.datasets.veterans(),
    "disks": lambda e: apgw.datasets.disks(),
    "granulomatous_disease": lambda e: apgw.datasets.granulomatous_disease(),
    "idata": lambda e: e.weibull_fit.idata,
    "idata_with_every_group": lambda e: _with_every_group(e.short_fit),
    "full_idata_with_every_group": lambda e: _with_every_group(e.full_fit),
    "to_arviz": lambda e: e.short_fit.to_arviz({"cure": e.short_fit.cure()}),
    "to_pymc": lambda e: e.model.to_pymc(),
    "full_to_pymc": lambda e: e.full_model.to_pymc(),
}
