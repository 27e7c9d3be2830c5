"""Released names and signatures."""

import builtins
import inspect

import pymc as pm
import pytest
import xarray as xr

import bayes_apgw as apgw
from tests.promises.compatibility import parse_signature, signature_breaks
from tests.promises.examples import OBJECTS
from tests.promises.record import promised

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_apgw.ConvergenceWarning",
    "ignore::bayes_apgw.AssumptionWarning",
)


def call_breaks(owner, calls):
    breaks = {}
    for name, text in calls.items():
        current = inspect.signature(getattr(owner, name))
        if found := signature_breaks(parse_signature(text), current):
            breaks[name] = found
    return breaks


@pytest.mark.parametrize(("module", "names"), promised("names.toml", "exports"))
def test_modules_export_their_names(examples, module, names):
    owner = OBJECTS[module](examples)
    for name in names:
        assert name in owner.__all__
        assert hasattr(owner, name)


@pytest.mark.parametrize(("name", "base"), promised("names.toml", "errors"))
def test_errors_and_warnings_are_caught_by_their_base(name, base):
    assert issubclass(getattr(apgw, name), getattr(builtins, base))


@pytest.mark.parametrize(("kind", "classes"), promised("names.toml", "instances"))
def test_objects_are_of_their_public_classes(examples, kind, classes):
    for name in classes:
        assert isinstance(OBJECTS[kind](examples), getattr(apgw, name))


@pytest.mark.parametrize(("kind", "names"), promised("names.toml", "attributes"))
def test_objects_keep_their_attributes(examples, kind, names):
    owner = OBJECTS[kind](examples)
    for name in names:
        # A property that became a method would still be found.
        assert not inspect.ismethod(getattr(owner, name))


@pytest.mark.parametrize(("kind", "calls"), promised("names.toml", "calls"))
def test_released_calls_still_fit(examples, kind, calls):
    assert call_breaks(OBJECTS[kind](examples), calls) == {}


@pytest.mark.parametrize(("shared", "group"), promised("names.toml", "shared"))
def test_shared_methods_fit_on_every_object_that_had_them(examples, shared, group):
    for kind in group["objects"]:
        assert call_breaks(OBJECTS[kind](examples), group["calls"]) == {}, f"{shared} of {kind}"


@pytest.mark.parametrize(("quantity", "text"), promised("names.toml", "shared.predictions.calls"))
def test_spelling_out_a_predictions_defaults_changes_nothing(examples, quantity, text):
    """A signature with ``**options`` binds any keyword and shows no default, so only a call can tell."""
    method = getattr(examples.short_fit, quantity)
    defaults = {name: parameter.default for name, parameter in parse_signature(text).parameters.items()}
    xr.testing.assert_identical(method(**defaults).draws, method().draws)

    # A contrast takes the options of its quantity, but standardises where it has no newdata.
    contrast = examples.short_fit.contrast
    spelt_out = contrast(quantity, "treatment", (0, 1), **defaults | {"standardize": True})
    xr.testing.assert_identical(spelt_out.draws, contrast(quantity, "treatment", (0, 1)).draws)


def test_the_distributions_make_variables_of_a_pymc_model():
    with pm.Model() as model:
        apgw.APGW("lifetime", gamma=1, kappa=1)
        apgw.CensoredAPGW("time", alpha=0, nu=0, event=[1, 0], observed=[1.0, 2.0])
    assert list(model.named_vars) == ["lifetime", "time"]
