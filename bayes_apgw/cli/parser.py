"""Defines the subcommands and their flags, and parses the command line.

Nothing here may import a numerical library, or ``--help`` would be slow.
"""

import argparse
import difflib
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

# The definition of one flag, as keyword arguments for argparse's ``add_argument``.
type _FlagSettings = dict[str, Any]
# A table of flags. Each key is the flag's name in Python, such as "time_unit" for ``--time-unit``.
type _Flags = dict[str, _FlagSettings]


def _pair(text: str) -> tuple[str, str]:
    """Parse ``NAME=VALUE`` into the name and the value, both as text."""
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE without spaces around the sign, not {text!r}")
    return name.strip(), value.strip()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; decimals take a point, and lists take spaces" if "," in text else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None


def _fraction(text: str) -> float:
    """Parse a number that may be written as a fraction, such as ``1/12``."""
    numerator, _, denominator = text.partition("/")
    divisor = _number(denominator or "1")
    if not divisor:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return _number(numerator) / divisor


def _named_number(text: str) -> tuple[str, float]:
    """Parse ``NAME=VALUE``, where the value is a number."""
    name, value = _pair(text)
    return name, _number(value)


def _time_scale(text: str) -> str | float:
    return text if text == "auto" else _number(text)


def _probability(text: str) -> float:
    value = _number(text)
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"give a number between 0 and 1, such as 0.95, not {text}")
    return value


def _path(text: str) -> Path:
    """Parse a file name, with a leading ``~`` expanded to the user's home folder."""
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    if text == "~" or text.startswith("~/"):
        return Path(text).expanduser()
    return Path(text)


def _flag(metavar: str | tuple[str, ...], text: str, **more: object) -> _FlagSettings:
    """The argparse settings for a flag that takes one value, or as many as ``nargs`` says. ``text`` is its help."""
    return {"metavar": metavar, "help": text, **more}


def _list_flag(metavar: str, text: str, **more: object) -> _FlagSettings:
    """The argparse settings for a flag that takes one or more values, and adds to them if it is repeated."""
    return _flag(metavar, text, nargs="+", action="extend", **more)


def _switch(text: str) -> _FlagSettings:
    """The argparse settings for a flag that takes no value. It is True if given, and otherwise None."""
    return {"action": "store_true", "default": None, "help": text}


# Each dict below defines some command-line flags. A key is the name of the library's argument that the flag sets, if
# there is one. An omitted flag is None unless it states a default, so that the library's own default applies.

# The command-line flags for the arguments of `Model` that describe the outcome.
OUTCOME: _Flags = {
    "time": _flag("COLUMN", "time to the event or to censoring"),
    "event": _flag("COLUMN", "0/1, true/false or yes/no; without it, every row is an event"),
    "event_value": _list_flag("VALUE", "the values of --event that mean an event; all others are censored"),
    "time_upper": _flag("COLUMN", "the event lies in (time, time-upper]; empty is right-censored"),
    "entry": _flag("COLUMN", "when the row came under observation"),
    "subject": _flag("COLUMN", "ids, where a subject has several start-stop rows"),
    "weights": _flag("COLUMN", "how many times each row counts"),
    "origin": _flag("COLUMN", "the date at which time starts, if times are dates"),
    "time_unit": _flag("UNIT", "years, months, weeks, days, hours, minutes or seconds"),
    "date_format": _flag("FORMAT", "for dates other than YYYY-MM-DD, such as %%d/%%m/%%Y"),
    "left_censor_zeros": _flag("TIME", "read an event at time 0 as happening by this time", type=_number),
    "resolution": _flag("TIME", "times were rounded down to this unit, as with completed months", type=_number),
    "missing": {"choices": ["raise", "drop"], "help": "refuse incomplete rows (the default) or drop them"},
}
# The command-line flags for the formulas, fixed parameters, random-effect groups and background hazard of `Model`.
STRUCTURE: _Flags = {
    "tau": _flag("FORMULA", "for log phi, the accelerated-failure-time scale"),
    "beta": _flag("FORMULA", "for log lam, the proportional-hazards scale, such as 'treatment + age'"),
    "alpha": _flag("FORMULA", "for the shape log gamma (default 1)"),
    "nu": _flag("FORMULA", "for the shape log(kappa + 1) (default 1)"),
    "cure": _flag("FORMULA", "for the cure proportion p: its logit in a mixture, and otherwise -log(-log p)"),
    "mixture": {
        "action": argparse.BooleanOptionalAction,
        "help": "with --cure: a mixture (the default), or with --no-mixture, non-mixture cure",
    },
    "fixed": _list_flag("NAME=VALUE", "hold a parameter: kappa=1 is the Weibull", type=_named_number),
    "groups": _list_flag("COMPONENT=COLUMN", "varying intercepts: beta=centre is a shared frailty", type=_pair),
    "joint_entry": {
        "action": argparse.BooleanOptionalAction,
        "help": "with --entry and a frailty: whether a group was seen only because all of it reached entry",
    },
    "reference": _list_flag("COLUMN=LEVEL", "the level that a factor's others are compared with", type=_pair),
    "time_scale": _flag("TIME", "a number, or auto (the default) for the median event time", type=_time_scale),
    "background": _flag("COLUMN", "the population's hazard at each row's exit"),
    "smr": _flag("RATIO", "a standardised mortality ratio, which multiplies any background", type=_number),
}
# The command-line flags for the arguments of `read_data`, which say how to read a data file.
READING: _Flags = {
    "encoding": _flag("NAME", "of the text, such as cp1252"),
    "delimiter": _flag("CHARACTER", "between fields, or tab"),
    "decimal": _flag("MARK", "the decimal mark, '.' or ','"),
    "header_row": _flag("LINE", "where the column names are, counted from 1", type=int),
    "skip_rows": _list_flag("LINE", "lines to leave out, or ranges such as 290-295"),
    "sheet": _flag("NAME", "a workbook's sheet, or a data frame in an R file"),
    "na_values": _list_flag("VALUE", "more values that mean missing"),
    "as_is": _list_flag("COLUMN", "columns to leave as the file has them"),
}
# The command-line flags for the sampler's settings, which are arguments of `Model.fit`.
SAMPLING: _Flags = {
    "random_seed": _flag("N", "repeats a fit exactly; without it one is drawn and recorded", type=int),
    "draws": _flag("N", "kept in each chain (default 1000)", type=int),
    "tune": _flag("N", "warm-up draws in each chain (default 400)", type=int),
    "chains": _flag("N", "(default 4)", type=int),
    "target_accept": _flag("P", "by default it suits the posterior's shape", type=_number),
    "cores": _flag("N", "chains that run at once (default: as many as there are cores)", type=int),
}
# The command-line flags for the arguments of the methods that predict, such as `Fit.survival`.
PREDICTION: _Flags = {
    "times": _list_flag("TIME", "in the model's unit; by default they span the follow-up", type=_number),
    "q": _list_flag("SHARE", "for quantile (default 0.5, the median)", type=_number),
    "given": _flag("TIME", "for survival: among those event-free at this time", type=_number),
    "discount_rate": _flag("RATE", "for rmst, mean and life_lost: continuous, per unit of time", type=_number),
    "level": _flag("P", "for time_to_cure (default 0.95)", type=_number),
    "cause": {"choices": ["disease", "other"], "help": "for crude_probability (default disease)"},
    "standardize": _switch("average over the rows, by default the fitted ones"),
    "all_cause": _switch("include the background hazard; otherwise predictions are net of it"),
    "group": {"choices": ["known", "new", "average"], "help": "for a model with --groups"},
}
# The flags that say which rows to predict for, and which levels to contrast.
_TARGET: _Flags = {
    "newdata": _flag("FILE", "a table with one row of covariates for each prediction", type=_path),
    "at": _list_flag("COLUMN=VALUE", "covariates in place of a file; repeated columns are crossed", type=_pair),
    "contrast": _flag(("COLUMN", "REFERENCE", "OTHER"), "other minus reference", nargs=3),
    "ratio": _switch("with --contrast: other over reference"),
}
# The flags that select rows of the data, or name the files that hold a model or a background hazard.
_SOURCES: _Flags = {
    "where": _list_flag("COLUMN=VALUE", "use only these rows of DATA, such as PARAMCD=OS", type=_pair),
    "model": _flag("FILE", "a TOML model, which may hold priors and a life table, or a name such as melanoma_beta"),
    "background_table": _flag("FILE", "the population's hazard by follow-up: columns time, rate", type=_path),
}
# The command-line flags for the arguments of `read_life_table`.
LIFE_TABLE: _Flags = {
    "life_table": _list_flag("FILE", "as published, for the background; several if each sex has its own", type=_path),
    "period": _flag("YEARS", "use only this one's rates, such as 2018-2020"),
    "match": _list_flag("NAME=COLUMN", "the columns of DATA for age, sex and year", type=_pair),
    "sexes": _list_flag("SEX=VALUE", "how DATA spells them, such as male=1 female=2", type=_pair),
    "rate": _flag("COLUMN", "of hazards, in a long table"),
    "rate_per": _flag("UNIT", "that those are per, such as days"),
    "probability": _flag("COLUMN", "of yearly probabilities of death, in a long table"),
}
# The command-line flags that change the fitted survival curves before predicting, as by making an effect wear off.
_WRAPPERS: _Flags = {
    "waning": _flag(
        ("COLUMN", "REFERENCE", "START", "END"), "the effect of COLUMN wears off between these times", nargs=4
    ),
}
# The command-line flags for the arguments of `Fit.cycles`, which tabulates survival for a cost-effectiveness model.
CYCLES: _Flags = {
    "length": _flag(
        "TIME", "of a cycle, in the model's unit; a fraction such as 1/12 will do", type=_fraction, required=True
    ),
    "until": _flag("TIME", "the time horizon", type=_number, required=True),
    "discount_rate": _flag("RATE", "for the mean that is given as a check: continuous, per unit of time", type=_number),
    "draws": _flag("N", "at most so many are kept (default 1000)", type=int),
    "group": PREDICTION["group"],
}
# The flags about output that several subcommands share.
_COMMON: _Flags = {
    "overwrite": _switch("replace files that exist"),
    "ci_prob": _flag("P", "of the credible intervals (default 0.95)", type=_probability, default=0.95),
    "title": _flag("TEXT", "of the report"),
    "checkpoint": _flag("FILE", "keeps finished refits, so that an interrupted run can go on", type=_path),
}
_SAVED_FIT = _flag("FIT", "a saved fit or average, or the folder that bayes-apgw fit wrote", type=_path)
_AVERAGE_HELP = "fit the other ways to have cure or none, and report the forecast from their average"
_FORECAST_HELP = "allow for the tail of FIT to be wrong beyond follow-up"
_CSV_FILE = _flag("FILE", "a CSV file; by default, standard output")
# The quantities that a user can ask for. This repeats the names in prediction/quantities.py, which is too slow to
# import here. A test checks that the two agree.
QUANTITIES = [
    "survival",
    "hazard",
    "cumulative_hazard",
    "rmst",
    "mean",
    "quantile",
    "cure",
    "cure_given_survival",
    "time_to_cure",
    "crude_probability",
    "life_lost",
]
_EXIT_CODES = "Exit codes: 0 done, 2 bad input, 3 not converged (outputs are still written), 130 interrupted."


@cache
def flag_names() -> dict[str, str]:
    """A dict from each argument's name in Python to its flag, such as "time_unit" to "--time-unit"."""
    names = (
        OUTCOME
        | STRUCTURE
        | READING
        | SAMPLING
        | PREDICTION
        | _TARGET
        | _SOURCES
        | LIFE_TABLE
        | _WRAPPERS
        | CYCLES
        | _COMMON
    )
    return {name: f"--{name.replace('_', '-')}" for name in names} | {"random_seed": "--seed", "curable": "--curable"}


def given_flags(options: argparse.Namespace, table: _Flags) -> dict[str, Any]:
    """The value of each command-line flag that the user gave, among those that ``table`` defines.

    The keys are the flags' names in Python, so the result can be passed to the library as keyword arguments.
    """
    return {name: value for name in table if (value := getattr(options, name)) is not None}


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line that points to ``--help``, without the whole usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayes-apgw: error: {message}. See {self.prog} --help.\n")


class _VersionAction(argparse.Action):
    """The action of ``--version``, which looks up the installed version only when that flag is given."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"bayes-apgw {version('bayes-apgw')}")
        parser.exit()


def _add_flags(parser: argparse.ArgumentParser, title: str, table: _Flags) -> None:
    """Add the flags that ``table`` defines to the parser, under the heading ``title`` in its help."""
    group = parser.add_argument_group(title)
    for name, settings in table.items():
        group.add_argument(flag_names()[name], dest=name, **settings)


def _add_output_flags(parser: argparse.ArgumentParser, out: _FlagSettings, *names: str) -> None:
    """Add the flags ``--out`` and ``--overwrite`` to a subcommand's parser, and any other shared flags in ``names``.

    ``out`` holds argparse's settings for ``--out``. ``names`` are keys of `_COMMON`, such as "title".
    """
    parser.add_argument("--out", type=_path, **out)
    for name in ("overwrite", *names):
        parser.add_argument(flag_names()[name], **_COMMON[name])


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Add to a subcommand's parser the argument DATA, and the flags that describe a model and how to read its data."""
    parser.add_argument("data", nargs="?", metavar="DATA", help="a CSV, TSV, xlsx, SAS, SPSS, Stata or R file")
    _add_flags(parser, "outcome", OUTCOME)
    _add_flags(parser, "model (flags override the --model file)", STRUCTURE | _SOURCES)
    _add_flags(parser, "life table", LIFE_TABLE)
    _add_flags(parser, "reading DATA", READING)


def _add_estimate_flags(parser: argparse.ArgumentParser, default: str) -> None:
    """Add to a subcommand's parser the argument QUANTITY, and the flags that describe an estimate of it.

    ``default`` is the help's words for what is estimated if QUANTITY is omitted. It doesn't set a default.
    """
    parser.add_argument(
        "quantity",
        nargs="?",
        metavar="QUANTITY",
        choices=QUANTITIES,
        type=lambda text: text.replace("-", "_"),
        help=f"{', '.join(QUANTITIES)} (default: {default})",
    )
    _add_flags(parser, "estimate", _TARGET | _WRAPPERS | PREDICTION)
    _add_flags(parser, "reading --newdata", READING)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    folder = _flag("DIR", "the folder for fit.nc, summary.csv and report.html", required=True)
    _add_output_flags(parser, folder, "ci_prob", "title")
    parser.add_argument("--without-data", action="store_true", help="leave the patients' rows out of the saved files")
    parser.add_argument("--average", action="store_true", help=f"{_AVERAGE_HELP}; also saves average.nc")
    _add_forecast_flags(
        parser, "the way to look ahead: fit other structures, report their forecast, and save forecast.nc"
    )
    _add_model_flags(parser)
    _add_flags(parser, "sampling", SAMPLING)


def _add_forecast_flags(parser: argparse.ArgumentParser, text: str) -> None:
    """Add ``--forecast``, whose help is ``text``, and the flags that say whether the disease can be cured."""
    parser.add_argument("--forecast", action="store_true", help=text)
    choice = parser.add_mutually_exclusive_group()
    known = "forecast, knowing that cure occurs in this disease; or with the probability P for the fitted tail"
    choice.add_argument("--curable", metavar="P", nargs="?", const=True, type=_number, help=known)
    unknown = "forecast, knowing that cure doesn't occur in this disease"
    choice.add_argument("--no-curable", dest="curable", action="store_const", const=False, help=unknown)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", **_SAVED_FIT)
    _add_forecast_flags(parser, _FORECAST_HELP)
    _add_output_flags(parser, _CSV_FILE, "ci_prob")
    _add_estimate_flags(parser, "survival")


def _add_cycles(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", **_SAVED_FIT)
    _add_output_flags(parser, _flag("FILE", "ending in .xlsx or .csv", required=True))
    parser.add_argument("--by", metavar="COLUMN", help="the covariate whose levels are the arms")
    parser.add_argument("--levels", metavar="VALUE", nargs="+", help="the arms, if not all of its levels")
    parser.add_argument("--net", action="store_true", help="leave out the background hazard")
    _add_forecast_flags(parser, _FORECAST_HELP)
    _add_flags(parser, "cycles", CYCLES | _WRAPPERS)
    _add_flags(parser, "population (default: the fitted rows)", {name: _TARGET[name] for name in ("newdata", "at")})
    _add_flags(parser, "reading --newdata", READING)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fits", nargs="+", **_SAVED_FIT)
    parser.add_argument("--structures", action="store_true", help="refit one FIT in six structures instead")
    _add_output_flags(parser, _CSV_FILE, "checkpoint")


def _add_sensitivity(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", **_SAVED_FIT)
    folder = _flag("DIR", "the folder for sensitivity.csv and sensitivity.html; by default, only print")
    _add_output_flags(parser, folder, "title", "checkpoint")
    _add_estimate_flags(parser, "cure, or rmst if the model rules cure out")


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", **_SAVED_FIT)
    _add_output_flags(parser, _flag("FILE", "the page to write", required=True), "title")
    parser.add_argument("--average", action="store_true", help=_AVERAGE_HELP)
    _add_forecast_flags(parser, f"for the further estimate: {_FORECAST_HELP}")
    _add_estimate_flags(parser, "no further estimate")


def _add_demo(parser: argparse.ArgumentParser) -> None:
    _add_output_flags(parser, _flag("DIR", "the folder for the plots (default apgw-demo, or the next free name)"))


def _build_parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """The parser of the whole command line, and a dict of each subcommand's own parser."""
    summary = "Bayesian survival regression with the adapted power generalised Weibull distribution."
    top = _Parser(prog="bayes-apgw", description=summary, epilog=_EXIT_CODES, allow_abbrev=False)
    top.add_argument("--version", action=_VersionAction, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, usage: str, text: str) -> _Parser:
        return commands.add_parser(
            name,
            prog=f"bayes-apgw {name}",
            usage=f"bayes-apgw {name} {usage} [options]",
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=_EXIT_CODES,
            allow_abbrev=False,
        )

    model = "DATA --time COLUMN --event COLUMN --beta FORMULA"
    _add_fit(command("fit", f"{model} --out DIR", "sample a posterior, and save it with a summary and a report"))
    _add_model_flags(command("mle", model, "maximise the likelihood, and print the result as JSON"))
    _add_predict(command("predict", "FIT [QUANTITY]", "predict or contrast from a saved fit, as CSV"))
    _add_cycles(command("cycles", "FIT --length TIME --until TIME --out FILE", "export to a cost-effectiveness model"))
    _add_compare(command("compare", "FIT FIT...", "rank saved fits of the same data by LOO, as CSV"))
    _add_sensitivity(command("sensitivity", "FIT [QUANTITY]", "see how far priors and structure move an estimate"))
    _add_report(command("report", "FIT --out FILE", "write a saved fit's report as one HTML page"))
    _add_demo(command("demo", "[--out DIR]", "analyse the ECOG 1684 melanoma trial, and plot the results"))
    return top, commands.choices


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the arguments, or the process's own if ``argv`` is None. Bad arguments raise `SystemExit`."""
    top, commands = _build_parsers()
    options, unknown = top.parse_known_args(argv)
    if unknown:
        _refuse_unknown(commands[options.command], unknown)
    return options


def _refuse_unknown(command: _Parser, unknown: list[str]) -> NoReturn:
    """Exit with an error about arguments that the subcommand doesn't know, and suggest any similar flag."""
    flag, _, _ = unknown[0].partition("=")
    if not flag.startswith("--"):
        hint = "Put files and QUANTITY before the flags, and quote a formula that has spaces"
        command.error(f"Unexpected {' '.join(unknown)!r}. {hint}")
    # argparse has no public list of a parser's flags, so they are read from its help text.
    known = {word.strip(",:;)]") for word in command.format_help().split() if word.startswith("--")}
    close = difflib.get_close_matches(flag, sorted(known), n=1)
    hint = f"; the nearest is {close[0]}" if close else ""
    command.error(f"Unknown option {flag}{hint}")
