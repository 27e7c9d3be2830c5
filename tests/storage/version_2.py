"""Models of simulated data that, between them, use all that format 2 added. Their saved fits are never rewritten."""

import numpy as np
import pandas as pd
import preliz as pz

import bayes_apgw as apgw

NEW_ROWS = pd.DataFrame({"arm": ["new", "old"], "age": [55.5, 70.0], "centre": ["a", "d"]})


def study():
    rng = np.random.default_rng(0)
    subjects = {
        "arm": rng.choice(["old", "new"], 300),
        "age": rng.uniform(50, 80, 300).round(1),
        "centre": rng.choice(list("abcd"), 300),
        "entry": rng.uniform(0, 0.2, 300).round(2),
    }
    return apgw.simulate(subjects, tau=-0.5, alpha=0.3, nu=0.7, cure=-1, follow_up=8, entry="entry", random_seed=rng)


def with_outside_evidence():
    """In ``version_2.nc``."""
    data, ages = study(), np.arange(40, 125)
    table = apgw.LifeTable({"age": ages, "risk": 2e-5 * np.exp(0.085 * ages)}, probability="risk")
    registry = {"start": [8, 12], "stop": [12, 16], "at_risk": [90, 70], "survivors": [82, 61], "arm": "old", "age": 65}
    experts = [(0.1, 0.3), pz.Beta(4, 12)]
    return apgw.Model(
        data[:200],
        time="time",
        event="event",
        entry="entry",
        time_unit="years",
        beta="arm + I(arm == 'new'):after(1)",
        cure="arm",
        reference={"arm": "old"},
        priors={"median": pz.LogNormal(0.5, 0.5), "cure_proportion": pz.TruncatedNormal(0.3, 0.1, 0, 0.5)},
        background=table,
        smr=1.2,
        borrow=apgw.priors.CommensuratePrior(data[200:]),
        external=[
            apgw.SurvivorCounts(registry, weight=0.5, hazard_ratio=1.1),
            apgw.Opinion(20, experts, at={"arm": "new", "age": 60}, pool="log", expert_weights=[1, 2]),
        ],
    )


def with_joint_entry():
    """In ``version_2_bare.nc``, without its rows."""
    return apgw.Model(
        study(), time="time", event="event", entry="entry", beta="arm", groups={"beta": "centre"}, joint_entry=True
    )


def with_rounded_times():
    """Its average over structures is in ``version_2_average.nc``."""
    data = study()
    return apgw.Model(data.assign(time=np.floor(data["time"] * 4) / 4), time="time", event="event", resolution=0.25)


def figures(saved):
    """What a saved fit or average must still give. Which draws an average pools isn't promised, so it has a table."""
    if isinstance(saved, apgw.ModelAverage):
        weighing = saved.table[["prior_weight", "log_evidence", "mcse", "weight"]]
        return {"table": weighing.to_numpy().ravel().tolist()} | {
            name: _log_densities(fit) for name, fit in saved.fits.items()
        }
    survival = saved.survival(NEW_ROWS, [0.5, 5, 12]).summary()
    found = {
        "survival": survival["mean"].tolist(),
        "extrapolated": survival["extrapolated"].astype(float).tolist(),
        "cure": saved.cure(NEW_ROWS).summary()["mean"].tolist(),
    }
    if "observed_data" in saved.idata:
        found["log densities"] = _log_densities(saved)
    return found


def _log_densities(fit):
    groups = fit.add_log_densities()
    log_prior = sum(float(values.sum()) for values in groups.log_prior.values())
    return [float(groups.log_likelihood["time"].sum()), log_prior]
