import numpy as np
import preliz as pz
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import bayes_apgw as apgw
from tests.oracles import MELANOMA, assert_matches_reference
from tests.seeds import shifted


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:There are not enough devices", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "options",
    [{"nuts_sampler": "pymc", "mp_ctx": "spawn", "cores": 2}, {"nuts_sampler": "numpyro"}],
    ids=["pymc", "jax"],
)
def test_other_samplers_reach_the_same_posterior(options):
    model = apgw.Model.from_toml("melanoma_beta").to_pymc()
    idata = pm.sample(
        600,
        tune=400,
        chains=2,
        model=model,
        random_seed=shifted(1),
        progressbar=False,
        compute_convergence_checks=False,
        **options,
    )
    assert_matches_reference(
        idata.posterior["beta"].sel(beta_coef="treatment"),
        MELANOMA["M(beta)"]["posterior"]["beta[treatment]"],
    )


def test_mixed_priors_and_a_borrowed_study_match_the_reported_log_densities(melanoma):
    model = apgw.Model(
        melanoma.head(10).assign(event=[1, 1, 0, 0, 1, 1, 0, 1, 0, 1]),
        **{"time": "time", "event": "event", "beta": "treatment + age"},
        priors={"beta": {"treatment": pz.Laplace(0, 1)}},
        borrow=apgw.priors.PowerPrior(melanoma, 0.3),
    )
    tree = model.fit(random_seed=shifted(1), progressbar=False).add_log_densities().isel(chain=0, draw=0)
    draw, plain = tree["posterior"], remove_value_transforms(model.to_pymc())
    beta = draw["beta"].to_numpy()
    point = {
        "beta[treatment]": beta[1],
        "beta_default": beta[[0, 2]],
        "alpha": draw["alpha"].values,
        "nu": draw["nu"].values,
    }
    terms, total = plain.compile_fn([plain.logp(plain["time"], sum=False)[0], plain.logp()])(point)
    assert terms.shape == (10,)
    np.testing.assert_allclose(terms, tree["log_likelihood"]["time"], rtol=1e-10)
    assert total - terms.sum() == pytest.approx(sum(float(values.sum()) for values in tree["log_prior"].values()))
