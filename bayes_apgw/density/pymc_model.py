"""A specification as an ordinary PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ..coding.pieces import before_entry, carries_hazard, pieces_of
from ..coding.rows import Rows
from ..coding.structure import OBSERVED, ROW_DIM, Structure
from ..family.components import COMPONENTS
from ..family.distribution import CensoredAPGW
from ..family.parameters import Links
from ..family.row_op import TENSORS, fused_terms
from ..kernels import frailty
from ..kernels.block import LOG_ZERO, RIGHT_CENSORED
from ..outside.counts import Binomial
from ..outside.source import OutsideSource
from ..prior import preliz_bridge
from ..prior.joint import Prior
from ..prior.statements import Statements
from ..specification.specification import Specification
from .packing import history_of, outcome_columns


def build_pymc_model(spec: Specification) -> pm.Model:
    structure = spec.structure
    with pm.Model(coords=structure.coords | {ROW_DIM: np.arange(len(spec.rows))}) as model:
        for name in structure.designs:
            _add_coefficients(name, structure, spec.prior)
        if spec.prior.statements is not None:
            _add_statements(model, structure, spec.prior.statements)
        for name in structure.shifts:
            preliz_bridge.to_pymc(spec.prior.own[structure.slices[f"{name}_shift"].start], name=f"{name}_shift")
        for name in structure.groups:
            _add_group_effects(name, structure, spec.prior)
        if spec.arguments.joint_entry:
            _add_joint_entry(model, structure, before_entry(structure, spec.rows))
        _add_observed(model, structure, spec.rows)
        for source in spec.outside_sources:
            pm.Potential(source.label, _outside_term(model, structure, source))
    return model


def _outside_term(model: pm.Model, structure: Structure, source: OutsideSource) -> TensorVariable:
    rows = source.rows
    variables = _variables(model, structure) | {f"{name}_shift": model[f"{name}_shift"] for name in structure.shifts}
    if source.spans is None:
        return _row_terms(structure, rows, variables).sum()
    known = source.spans.known
    totals = source.spans.totals(-_row_terms(structure, rows.weighted(np.ones(len(rows))), variables))
    if isinstance(known, Binomial):
        terms = known.log_orderings - known.survivors * totals + known.deaths * pt.log1mexp(-totals)
    else:
        experts = map(preliz_bridge.with_log_masses, known.experts)
        each = (
            pt.stack([preliz_bridge.log_density(expert, pt.exp(-totals[0])) for expert in experts]) - known.log_masses
        )
        terms = pt.logsumexp(each + np.log(known.shares)) if known.is_linear else each @ known.shares
    return (rows.outcome.weights * terms).sum()


def _variables(model: pm.Model, structure: Structure) -> dict[str, TensorVariable]:
    """Those that the predictors read."""
    return {name: model[name] for name in [*structure.designs, *(f"{name}_group" for name in structure.groups)]}


def _add_statements(model: pm.Model, structure: Structure, statements: Statements) -> None:
    def log_prior(name: str, x: TensorVariable) -> TensorVariable:
        return preliz_bridge.log_density(preliz_bridge.with_log_masses(statements.priors[name]), x)

    theta = pt.concatenate([model[name] for name in structure.designs])
    for name, term in statements.log_terms(TENSORS, theta, log_prior).items():
        pm.Potential(f"{name}_prior", term)


def _add_joint_entry(model: pm.Model, structure: Structure, before: Rows) -> None:
    """As `kernels.frailty.selection_term`."""
    effects = model["beta_group"]
    sd = model["beta_sd"]
    predictors = _predictors(structure, before, _variables(model, structure))
    totals = pt.zeros_like(effects)[before.codes["beta"]].inc(-_composed_terms(predictors, before, mixture=False))
    plain = (totals * pt.exp(-effects))[:, None]
    soft = pt.log1p(plain * sd**2)
    z = -soft * (1 - pt.log1p(soft) / (2 + soft)) / sd + np.linspace(-frailty.REACH, frailty.REACH, frailty.NODES)
    log_masses = pm.logp(pm.Normal.dist(), z) - plain * pt.exp(sd * z) + np.log(frailty.SPACING)
    pm.Potential("joint_entry", -(totals + pt.logsumexp(log_masses, axis=1)).sum())


def _add_coefficients(name: str, structure: Structure, prior: Prior) -> None:
    """As one variable where the priors allow it, and otherwise stacked from several."""
    place = structure.slices[name]
    dim = f"{name}_coef"
    positions = range(place.start, place.stop)
    own = {k: prior.own[k] for k in positions if k in prior.own}
    is_stated = place.start in prior.stated_places.values()
    if not is_stated and all(description["dist"] == "Normal" for description in own.values()):
        system = prior.normal_rows[np.any(prior.normal_rows[:, place] != 0, axis=1)]
        _normal(name, matrix=system[:, place], target=system[:, -1], dims=dim)
    elif len(own) == len(positions) and all(description == own[place.start] for description in own.values()):
        preliz_bridge.to_pymc(own[place.start], name=name, dims=dim)
    else:
        parts = {k: preliz_bridge.to_pymc(description, name=structure.labels[k]) for k, description in own.items()}
        if is_stated:
            start = np.median(prior.sample(101, np.random.default_rng(0))[:, place.start])
            parts[place.start] = pm.Flat(structure.labels[place.start], initval=start)
        if rest := [k for k in positions if k not in parts]:
            parts |= _default_coefficients(name, prior, rest, parts)
        pm.Deterministic(name, pt.stack([parts[k] for k in positions]), dims=dim)


def _default_coefficients(
    name: str, prior: Prior, positions: list[int], given: Mapping[int, TensorVariable]
) -> dict[int, TensorVariable]:
    """The jointly normal coefficients, given those that have a prior of their own. Both are by position."""
    lines = [prior.joint.index(k) for k in positions]
    matrix = prior.matrix[lines]
    explained = sum(matrix[:, k] * coefficient for k, coefficient in given.items())
    joint = _normal(f"{name}_default", matrix[:, positions], prior.target[lines] - explained)
    return {k: joint[j] for j, k in enumerate(positions)}


def _normal(name: str, matrix: np.ndarray, target: TensorLike, dims: str | None = None) -> TensorVariable:
    """The variable x for which ``matrix @ x - target`` is standard normal."""
    root = np.linalg.inv(matrix)
    covariance = root @ root.T
    independent = np.count_nonzero(covariance) == len(covariance)
    if independent:
        return pm.Normal(name, root @ target, np.sqrt(np.diag(covariance)), dims=dims)
    return pm.MvNormal(name, root @ target, chol=np.linalg.cholesky(covariance), dims=dims)


def _add_group_effects(name: str, structure: Structure, prior: Prior) -> None:
    sd = preliz_bridge.to_pymc(prior.own[structure.slices[f"{name}_sd"].start], name=f"{name}_sd")
    standard = pm.Normal(f"{name}_standardised", dims=f"{name}_level")
    pm.Deterministic(f"{name}_group", sd * standard, dims=f"{name}_level")


def _add_observed(model: pm.Model, structure: Structure, rows: Rows) -> None:
    outcome = rows.outcome
    variables = _variables(model, structure)
    if structure.mixture or structure.cuts or rows.expected is not None or np.any(outcome.weights != 1):
        sizes = [structure.slices[name].stop - structure.slices[name].start for name in variables]

        def logp(_: TensorVariable, joined: TensorVariable) -> TensorVariable:
            parts = pt.split(joined.ravel(), sizes, n_splits=len(sizes)) if len(sizes) > 1 else [joined.ravel()]
            return _row_terms(structure, rows, dict(zip(variables, parts, strict=True)))

        joined = pt.concatenate(list(variables.values()))
        pm.CustomDist(OBSERVED, joined, logp=logp, signature="(p)->()", observed=outcome.time, dims=ROW_DIM)
    else:
        links = Links.among(_predictors(structure, rows, variables))._asdict()
        CensoredAPGW(OBSERVED, **links, entry=outcome.entry, upper=outcome.upper, observed=outcome.time, dims=ROW_DIM)


def _predictors(structure: Structure, rows: Rows, variables: Mapping[str, TensorVariable]) -> dict[str, TensorVariable]:
    predictors = {}
    for name in COMPONENTS:
        value = pt.as_tensor(np.float64(structure.offsets[name]))
        if name in structure.designs:
            has_covariates = structure.designs[name].has_covariates
            value += pt.dot(rows.matrices[name], variables[name]) if has_covariates else variables[name][0]
        if name in structure.groups:
            value += variables[f"{name}_group"][rows.codes[name]]
        if rows.shifted and name in structure.shifts:
            value += variables[f"{name}_shift"]
        predictors[name] = value
    return predictors


def _row_terms(structure: Structure, rows: Rows, variables: Mapping[str, TensorVariable]) -> TensorVariable:
    pieces = pieces_of(structure, rows, carries_hazard(structure, rows))
    predictors = _predictors(structure, pieces.rows, variables)
    carried = None
    if pieces.continues is not None:
        carried = _sums_of_earlier(-_composed_terms(predictors, history_of(pieces.rows), False), pieces.continues)
    terms = _composed_terms(predictors, pieces.rows, structure.mixture, carried)
    return terms if pieces.rows is rows else pt.zeros(len(rows))[pieces.owner].inc(terms)


def _sums_of_earlier(values: TensorVariable, continues: np.ndarray) -> TensorVariable:
    """Within each subject, laid out by subject so that one's huge value can't swamp another's."""
    subject = np.cumsum(~continues) - 1
    rank = np.arange(len(subject)) - np.flatnonzero(~continues)[subject]
    by_subject = pt.zeros((subject[-1] + 1, rank.max() + 2))[subject, rank + 1].set(values)
    return pt.cumsum(by_subject, axis=1)[subject, rank]


def _composed_terms(
    predictors: Mapping[str, TensorVariable], rows: Rows, mixture: bool, carried: TensorVariable | None = None
) -> TensorVariable:
    """Weighted terms with a mixture cure fraction and a background hazard, composed as in `kernels.block`."""
    links = Links.among(predictors)
    columns = {name: pt.as_tensor(values) for name, values in outcome_columns(rows).items()}

    def log_survival(log_start: TensorLike, log_end: TensorLike) -> TensorVariable:
        return fused_terms(links, log_end, RIGHT_CENSORED, log_entry=log_start, log_upper=0.0)

    # A row that enters at its own time has no exposure, which leaves its event term.
    event = fused_terms(links, columns["time"], columns["kind"], log_entry=columns["time"], log_upper=columns["upper"])
    exposure = -log_survival(columns["entry"], columns["time"])
    if mixture:
        if carried is None:
            carried = -log_survival(LOG_ZERO, columns["entry"])
        odds_at_entry = predictors["cure"] + carried
        odds = odds_at_entry + exposure
        event = event - pt.softplus(odds)
        exposure = pt.softplus(-odds_at_entry) - pt.softplus(-odds)
    if rows.expected is not None:
        excess = event - columns["background interval"]
        other = columns["background event"]
        event = pt.maximum(excess, other) + pt.softplus(-pt.abs(excess - other))
        exposure += columns["background exposure"]
    return columns["weight"] * (pt.where(rows.outcome.event, event, 0.0) - exposure)
