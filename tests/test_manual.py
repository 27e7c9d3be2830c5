"""The numbers that the README and the manual quote. `make docs` runs the manual's examples."""

import math
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from scipy.stats import norm

import bayes_apgw as apgw
from bayes_apgw.data import design, formula, table
from bayes_apgw.family.components import COMPONENTS
from bayes_apgw.inference import diagnostics
from bayes_apgw.reading import source
from bayes_apgw.specification import specification
from benchmarks.cure_truths import TRUTHS
from tests.examples import quick_fit
from tests.quoting import quotes
from tests.seeds import with_shifted_seeds

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def line_of(name, start):
    """The later cells of a table's line."""
    (line,) = [line for line in page(name).splitlines() if line.startswith(f"| {start} |")]
    return [cell.strip() for cell in line.split("|")[2:-1]]


def by_arm(estimate):
    return estimate.table(decimals=2).iloc[:, 0].tolist()


def test_a_wrong_quotation_is_found():
    assert quotes("it is\n0.30 (0.20, 0.39).", "is 0.29 (0.20, 0.39)", from_draws=True)
    assert not quotes("it is 0.30 (0.20, 0.39).", "is 0.29 (0.20, 0.39)")
    assert not quotes("it is 0.30 (0.20, 0.39).", "is 0.28 (0.20, 0.39)", from_draws=True)
    assert not quotes("at least 400", "at least 100")


def test_the_readmes_example_gives_the_figures_in_its_comments():
    (code,) = re.findall(r"^```python\n(.*?)^```", README, re.DOTALL | re.MULTILINE)
    made = {}
    with pytest.warns(apgw.AssumptionWarning, match="Follow-up is too short"):
        exec(with_shifted_seeds(code), made)
    plt.close("all")
    assert quotes(README, "too sure: {} and {}".format(*by_arm(made["fit"].cure())), from_draws=True)
    with pytest.warns(apgw.AssumptionWarning):
        cure = made["forecast"].cure().summary()[["median", "lower", "upper"]].to_numpy().ravel()
    # This posterior is wide and flat, so its quantiles have Monte Carlo errors of about 0.005.
    quoted = re.findall(r"0\.\d\d", re.search(r"forecast.cure\(\)\)(.*)", README)[1])
    assert list(map(float, quoted)) == pytest.approx(cure, abs=0.03)


def test_the_readmes_headlines_are_those_of_the_manuals_tables():
    def span(cells):
        shares = [int(share) for cell in cells for share in re.findall(r"\d+", cell.partition("%")[0])]
        return f"{min(shares)}% to {max(shares)}%"

    def lines(name, starts):
        return [line.split("|")[2:-1] for line in page(name).splitlines() if line.startswith(starts)]

    kinds = ("| advanced cancer", "| curable disease", "| other cohorts")
    ours, others = lines("forecasts", kinds)[:6], lines("forecasts", kinds)[6:]
    assert quotes(README, f"held it {span(line[1] for line in ours)} of the time")
    assert quotes(README, f"managed {span(line[3] for line in others)}.")
    truths = lines("cure", tuple(f"| {truth} |" for truth in TRUTHS))
    assert quotes(README, f"over {len(truths)} simulated truths")
    assert quotes(README, f"in {span(line[1] for line in truths)} of studies")
    assert quotes(README, f"One model's did in {span(line[0] for line in truths)}.")


def test_the_readmes_speeds_are_those_of_the_manuals_tables():
    def figures(work):
        """The numbers in each later cell of its line."""
        return [re.findall(r"\d+(?:[.,]\d+)?", cell) for cell in line_of("performance", work)]

    for work in ("First melanoma fit, with imports", "Melanoma refit with other prior parameters"):
        (ours,), (plain,), _ = figures(work)
        assert quotes(README, f"takes {ours} s against {plain} s")
    *_, (gradient,) = figures("Log density and gradient per row, in `fit()`")
    assert quotes(README, f"gradient are {float(gradient):.0f} times as fast")
    *_, (over_pymc,) = figures("Smallest bulk ESS per second, M(tau, alpha)")
    *_, (over_numpyro,) = figures("Smallest ESS per second, 10,000 rows")
    assert quotes(README, f"{float(over_pymc):.0f} times as many effective draws a second, and {over_numpyro} times")
    ours, plain, _ = figures("Melanoma ridge")
    assert quotes(README, f"ESS of {ours[0]} with {ours[1]} divergences, against {plain[0]} with {plain[1]}.")


def test_the_tutorials_figures(melanoma):
    fit = quick_fit(apgw.Model(melanoma, time="time", event="event", beta="treatment"))
    ratio = fit.contrast("hazard", "treatment", (0, 1), "ratio", times=1).summary()["median"].item()
    gain = fit.contrast("survival", "treatment", (0, 1), times=5).summary()["median"].item()
    sentence = f"The hazard ratio is {ratio:.2f}, and interferon adds {gain:.2f} to survival"
    assert quotes(page("tutorial"), sentence, from_draws=True)


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_cure_with_one_scale_and_with_both(melanoma_fit, ridge_fit):
    # On the ridge it takes so many draws to bring the Monte Carlo errors below a quarter of the last digit.
    (_, one), (_, both) = (by_arm(fit.cure()) for fit in (melanoma_fit, quick_fit(ridge_fit.model, draws=2500)))
    assert quotes(page("time-scale"), f"it is {one} under M(beta), and {both} with both scales free", from_draws=True)


@pytest.mark.parametrize(
    ("name", "time_scale"),
    [("1 year, as in the paper", 1), ("the median event time", "auto"), ("1 month", 1 / 12), ("1 day", 1 / 365.25)],
)
def test_the_table_of_time_scales(melanoma, name, time_scale):
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment", time_scale=time_scale)
    best = model.mle()
    intercept, effect, alpha, nu = best.params
    cure = apgw.Lifetime(beta=[intercept, intercept + effect], alpha=alpha, nu=nu).cure()
    assert quotes(page("time-scale"), f"| {name} | {best.loglik:.2f} | {cure[0]:.3f} | {cure[1]:.3f} |")


@pytest.mark.parametrize(("name", "component"), COMPONENTS.items())
def test_the_table_of_default_priors(name, component):
    defaults = page("priors").partition("## The defaults")[2]
    line = next(line for line in defaults.splitlines() if line.startswith(f"| `{name}` |"))
    mean = "-log time_scale" if name == "tau" else f"{component.prior_mean:g}"
    assert f"| Normal({mean}, {component.prior_sd:g})" in line
    assert line.endswith(f"| Normal(0, {component.effect_sd:g}) | HalfNormal({component.group_sd:g}) |")


def test_what_the_default_priors_imply():
    gamma, kappa_and_1 = (norm(COMPONENTS[name].prior_mean, COMPONENTS[name].prior_sd) for name in ("alpha", "nu"))
    low, high = map(math.exp, gamma.interval(0.95))
    assert quotes(page("priors"), f"gamma is between {low:.2f} and {high:.0f};")
    low, high = map(math.expm1, kappa_and_1.interval(0.95))
    assert quotes(page("priors"), f"kappa is between {low:.1f} and {high:.0f},")
    assert quotes(page("priors"), f"a probability of {kappa_and_1.cdf(0):.2f},")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("limits", f"| rows | {table.MAX_ROWS:,} |"),
        ("limits", f"| coefficients in one formula | {design.MAX_COEFFICIENTS}, and {design._MAX_CELLS:,} cells"),
        ("limits", f"| a formula | {formula.MAX_LENGTH:,} characters and {formula.MAX_TERMS:,} terms"),
        ("limits", f"| groups in one grouping | {specification.MAX_GROUPS:,} |"),
        ("files", f"may hold {source.MOST_BYTES // 10**6} MB"),
        ("files", f"may hold {source.MOST_CELLS // 10**6} million cells"),
        ("diagnostics", f"| R-hat | at most {diagnostics.MAX_RHAT} |"),
        ("diagnostics", f"sample size | at least {diagnostics.MIN_ESS} |"),
        ("diagnostics", f"| E-BFMI | at least {diagnostics.MIN_BFMI} |"),
    ],
)
def test_limits_and_thresholds(name, text):
    assert text in " ".join(page(name).split())
