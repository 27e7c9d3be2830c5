"""The subcommands that work on a user's data or saved fits.

`main` finds each public function here by the name of its subcommand, and passes it the parsed flags.
"""

import json
import math
from argparse import Namespace
from pathlib import Path

import pandas as pd

from ..api import comparison
from ..api.any_model import specification_of
from ..api.average import ModelAverage
from ..api.fit import Fit, default_quantity, posterior_of
from ..api.model import Model
from ..api.study_predictor import StudyPredictor, WrappedPredictor
from ..errors import DataError, warn
from ..estimates.predictor import ensemble_of
from ..specification.specification import Specification
from ..storage.csv_file import write_csv
from ..wrappers.plateau import checked_curable
from .estimator import asks_for_estimate, build_cycles, build_estimator
from .inputs import AVERAGE_FILE, FIT_FILE, FORECAST_FILE, build_model, load_fit, load_saved
from .messages import Note, for_shell, say
from .outputs import check_file, check_folder, shows_progress
from .parser import SAMPLING, given_flags


def fit(options: Namespace) -> None:
    """Run ``bayes-apgw fit``: sample the posterior, and write the fit, its summary and its report to a folder."""
    overwrite = bool(options.overwrite)
    names = [FIT_FILE, "summary.csv", "report.html"]
    if options.average:
        names.append(AVERAGE_FILE)
    if _asks_for_forecast(options):
        checked_curable(options.curable)
        names.append(FORECAST_FILE)
    paths = dict(zip(names, check_folder(options.out, names, overwrite), strict=True))
    result = build_model(options).fit(progressbar=shows_progress(), **given_flags(options, SAMPLING))
    options.out.mkdir(parents=True, exist_ok=True)
    result.save(paths[FIT_FILE], include_data=not options.without_data, overwrite=overwrite)
    table = result.summary(options.ci_prob).assign(ci_prob=options.ci_prob, time_scale=result.model.time_scale)
    write_csv(table.reset_index(names="coefficient"), paths["summary.csv"], overwrite)
    made: dict[str, StudyPredictor] = {}
    ahead: StudyPredictor | None = None
    if AVERAGE_FILE in paths or FORECAST_FILE in paths:
        made[AVERAGE_FILE] = ahead = _average_structures(result)
        if FORECAST_FILE in paths:
            made[FORECAST_FILE] = ahead = ahead.forecast(options.curable)
    saved = {name: predictor for name, predictor in made.items() if name in paths}
    for name, predictor in saved.items():
        predictor.save(paths[name], include_data=not options.without_data, overwrite=overwrite)
    result.report(paths["report.html"], title=options.title, overwrite=overwrite, average=ahead)
    # Print only after the files are written, so that they are safe even if standard output is a closed pipe.
    print(for_shell(repr(result)))
    for note in specification_of(result.model).facts.notes:
        print(f"Note: {note}")
    for predictor in saved.values():
        print(f"\n{predictor}\n")
    if not saved:
        print("For cure, or for survival beyond follow-up, add --forecast.")
    *others, last = map(str, paths.values())
    print(f"Seed {result.random_seed}. Wrote {', '.join(others)} and {last}.")


def _asks_for_forecast(options: Namespace) -> bool:
    return options.forecast or options.curable is not None


def _forecast_if_asked(saved: StudyPredictor, options: Namespace) -> StudyPredictor:
    """A saved result, or its forecast if the flags ask for one. A saved forecast is made again for ``--curable``."""
    ensemble = ensemble_of(saved)
    if not _asks_for_forecast(options) or (ensemble.tail_wrapper is not None and options.curable is None):
        return saved
    if isinstance(saved, WrappedPredictor) and ensemble.wrappers == (ensemble.tail_wrapper,):
        saved = saved.fitted
    return saved.forecast(options.curable)


def _average_structures(stated: Fit[Model]) -> ModelAverage:
    """Fit versions of a fit's model that allow for cure in different ways, and return their model average.

    ``stated`` is the fit of the model as the user stated it. Its sampler settings and seed are used again.
    """
    settings = posterior_of(stated).settings
    return stated.model.average_structures(
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        random_seed=settings.random_seed,
        progressbar=shows_progress(),
    )


def mle(options: Namespace) -> None:
    """Run ``bayes-apgw mle``: maximise the likelihood, and print the result as JSON."""
    model = build_model(options)
    maximum = model.mle()

    def finite_or_none(value: float) -> float | None:
        """The value as a float, or None if it is infinite or NaN, which JSON can't hold."""
        return float(value) if math.isfinite(value) else None

    result = {
        "loglik": finite_or_none(maximum.loglik),
        "aic": finite_or_none(maximum.aic),
        "bic": finite_or_none(maximum.bic),
        "params": {name: finite_or_none(value) for name, value in maximum.params.items()},
        "se": {name: finite_or_none(value) for name, value in maximum.se.items()},
        "time_scale": model.time_scale,
        "problems": list(map(for_shell, maximum.problems)),
    }
    print(json.dumps(result, indent=2, allow_nan=False))


def predict(options: Namespace) -> None:
    """Run ``bayes-apgw predict``: write an estimate or a contrast from a saved fit as CSV."""
    check_file(options.out, options.overwrite, options.fit, options.newdata)
    saved = load_saved(options.fit)
    ensemble = ensemble_of(saved)
    predictor = _forecast_if_asked(saved, options)
    estimate = build_estimator(options, ensemble.spec, "survival", shows_progress())(predictor)
    # A CSV file has no place for the estimate's notes, so they go to standard error. A note that was already shown as a
    # warning isn't repeated.
    for note in estimate.notes:
        warn(note, Note)
    _note_other_files(options.fit)
    table = estimate.summary(options.ci_prob)
    if estimate.rows is not None:
        # The command line numbers the predicted rows from 1, whereas the library numbers them from 0.
        table["row"] += 1
    # ``added`` holds the extra columns for the CSV file of an estimate. A covariate with one of their names gets a
    # trailing underscore, as it does when it clashes with a column of the estimate's summary.
    added = {"quantity": estimate.label, "ci_prob": options.ci_prob, "time_scale": _time_scale(ensemble.specs)}
    table = table.rename(columns={name: f"{name}_" for name in added}).assign(**added)
    write_csv(table[["quantity", *table.columns.drop("quantity")]], options.out, options.overwrite)


def cycles(options: Namespace) -> None:
    """Run ``bayes-apgw cycles``: export survival at each cycle of a cost-effectiveness model, as Excel or CSV."""
    check_file(options.out, options.overwrite, options.fit, options.newdata)
    saved = load_saved(options.fit)
    predictor = _forecast_if_asked(saved, options)
    table = build_cycles(options, ensemble_of(saved).spec, predictor, shows_progress())
    table.save(options.out, overwrite=bool(options.overwrite))
    _note_other_files(options.fit)
    print(table)
    print(f"Wrote {options.out}.")


def _note_other_files(folder: Path) -> None:
    """If the user named a folder that also holds a forecast or an average, say that the plain fit was used."""
    for kind, name in {"forecast": FORECAST_FILE, "average": AVERAGE_FILE}.items():
        if (folder / name).is_file():
            warn(f"This is from {folder / FIT_FILE}. For the {kind}, name {folder / name}.", Note)


def _time_scale(specs: list[Specification]) -> float:
    """The ``time_scale`` (a model's typical survival time) that all these models share, or NaN if it differs."""
    first, *others = (spec.structure.time_scale for spec in specs)
    return first if all(other == first for other in others) else math.nan


def compare(options: Namespace) -> None:
    """Run ``bayes-apgw compare``: rank saved fits by leave-one-out cross-validation, and write the table as CSV.

    With ``--structures``, it ranks six versions of one fit's model, whose covariates act on different parameters.
    """
    check_file(options.out, options.overwrite, *options.fits)
    table = _compare_structures(options) if options.structures else _compare_fits(options)
    write_csv(table.reset_index(names="model"), options.out, options.overwrite)


def _compare_fits(options: Namespace) -> pd.DataFrame:
    """The table that compares the saved fits named on the command line by leave-one-out cross-validation."""
    paths: list[Path] = options.fits
    if len(set(paths)) < max(len(paths), 2):
        raise DataError("Name two or more fits, each once, or one fit with --structures.")
    if options.checkpoint is not None:
        raise DataError("checkpoint= is for --structures.")
    fits = {str(path): load_fit(path) for path in paths}
    scales = pd.Series({name: each.model.time_scale for name, each in fits.items()})
    return comparison.compare(fits, progressbar=shows_progress()).assign(time_scale=scales)


def _compare_structures(options: Namespace) -> pd.DataFrame:
    """Refit a saved fit's model in six structures, and return the table that compares them.

    The structures differ in which of the distribution's parameters the covariates act on.
    """
    if len(options.fits) > 1:
        raise DataError("--structures takes one fit.")
    saved = load_fit(options.fits[0])
    result = saved.model.compare_structures(
        draws=posterior_of(saved).settings.draws,
        random_seed=saved.random_seed,
        checkpoint=options.checkpoint,
        progressbar=shows_progress(),
    )
    for name, failure in result.failures.items():
        say(f"warning: {name} could not be fitted: {failure}")
    return result.table.assign(time_scale=saved.model.time_scale)


def sensitivity(options: Namespace) -> None:
    """Run ``bayes-apgw sensitivity``: show how far other priors and other forms of the model move an estimate."""
    overwrite = bool(options.overwrite)
    if options.out is not None:
        table_path, page_path = check_folder(options.out, ["sensitivity.csv", "sensitivity.html"], overwrite)
    saved = load_fit(options.fit)
    spec = specification_of(saved.model)
    estimator = None
    if asks_for_estimate(options):
        estimator = build_estimator(options, spec, default_quantity(spec), progressbar=False)
    result = saved.sensitivity(estimator, checkpoint=options.checkpoint, progressbar=shows_progress())
    if options.out is not None:
        options.out.mkdir(parents=True, exist_ok=True)
        write_csv(result.table.assign(time_scale=saved.model.time_scale), table_path, overwrite)
        saved.report(page_path, title=options.title, overwrite=overwrite, sensitivity=result)
    print(result)
    if options.out is not None:
        print(f"Wrote {table_path} and {page_path}.")


def report(options: Namespace) -> None:
    """Run ``bayes-apgw report``: write the report of a saved fit, with any extra estimate that the flags ask for."""
    check_file(options.out, options.overwrite, options.fit)
    overwrite = bool(options.overwrite)
    saved = load_saved(options.fit)
    estimates = {}
    if asks_for_estimate(options) or _asks_for_forecast(options):
        estimator = build_estimator(options, ensemble_of(saved).spec, "survival", shows_progress())
        estimates["As asked for"] = estimator(_forecast_if_asked(saved, options))
    if isinstance(saved, WrappedPredictor) and options.average:
        raise DataError(f"{options.fit} holds a forecast or waning, and --average needs a file with one fit alone.")
    if isinstance(saved, Fit) and options.average:
        average = _average_structures(saved)
        saved.report(
            options.out,
            title=options.title,
            overwrite=overwrite,
            average=average if options.curable is None else average.forecast(options.curable),
            estimates=estimates,
        )
    else:
        saved.report(options.out, title=options.title, overwrite=overwrite, estimates=estimates)
    print(f"Wrote {options.out}.")
