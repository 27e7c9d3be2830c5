"""Builds an ordinary PyMC model from a model's data, formulas and priors (its `Specification`), for `Model.to_pymc`."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ..coding.pieces import before_entry, carries_hazard, pieces_of
from ..coding.rows import Rows
from ..coding.structure import OBSERVED, ROW_DIM, Structure
from ..common.streams import unnamed_stream
from ..family.components import COMPONENTS
from ..family.cure_forms import MIXTURE, CureForm
from ..family.distribution import CensoredAPGW
from ..family.parameters import Links
from ..family.row_op import TENSORS, fused_terms
from ..kernels import frailty
from ..kernels.block import LOG_CERTAIN, LOG_ZERO, RIGHT_CENSORED
from ..outside.counts import Binomial
from ..outside.source import OutsideSource
from ..prior import preliz_bridge
from ..prior.joint import Prior
from ..prior.statements import Statements
from ..specification.specification import Specification
from .packing import history_of, outcome_columns


def build_pymc_model(spec: Specification) -> pm.Model:
    """A PyMC model with the priors and likelihood of ``spec``, and any earlier studies, counts or expert opinions."""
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
    """The weighted term that an earlier study, survivor counts or an expert opinion adds to the model's log density."""
    rows = source.rows
    variables = _predictor_variables(model, structure) | {
        f"{name}_shift": model[f"{name}_shift"] for name in structure.shifts
    }
    if source.spans is None:
        return _row_terms(structure, rows, variables).sum()
    known = source.spans.known
    cumulative = source.spans.cumulative_hazards(-_row_terms(structure, rows.weighted(np.ones(len(rows))), variables))
    if isinstance(known, Binomial):
        terms = known.log_binomial_coefficients - known.survivors * cumulative + known.deaths * pt.log1mexp(-cumulative)
    else:
        experts = map(preliz_bridge.with_log_masses, known.experts)
        log_densities = (
            pt.stack([preliz_bridge.log_density(expert, pt.exp(-cumulative[0])) for expert in experts])
            - known.log_masses
        )
        terms = pt.logsumexp(log_densities + np.log(known.shares)) if known.is_linear else log_densities @ known.shares
    return (rows.outcome.weights * terms).sum()


def _predictor_variables(model: pm.Model, structure: Structure) -> dict[str, TensorVariable]:
    """The model's coefficients and group effects, by name, from which the linear predictors are computed."""
    return {name: model[name] for name in [*structure.designs, *(f"{name}_group" for name in structure.groups)]}


def _add_statements(model: pm.Model, structure: Structure, statements: Statements) -> None:
    """Add a potential for each prior that is stated on a derived quantity, such as the median or the cure proportion.

    Each such prior replaces that of one intercept. Its potential is the quantity's log prior density, plus its part of
    the log Jacobian determinant of the change from intercepts to quantities.
    """

    def log_prior(name: str, x: TensorVariable) -> TensorVariable:
        return preliz_bridge.log_density(preliz_bridge.with_log_masses(statements.priors[name]), x)

    theta = pt.concatenate([model[name] for name in structure.designs])
    for name, term in statements.log_terms(TENSORS, theta, log_prior).items():
        pm.Potential(f"{name}_prior", term)


def _add_joint_entry(model: pm.Model, structure: Structure, before_entry_rows: Rows) -> None:
    """Add the potential that conditions each group's frailty on all of the group's subjects having reached entry.

    This is `kernels.frailty.selection_term` written for PyTensor, and summed over the groups. ``before_entry_rows``
    cover each subject's time before entry.
    """
    effects = model["beta_group"]
    sd = model["beta_sd"]
    predictors = _predictors(structure, before_entry_rows, _predictor_variables(model, structure))
    cumulative_hazards = pt.zeros_like(effects)[before_entry_rows.codes["beta"]].inc(
        -_composed_terms(predictors, before_entry_rows, cure_form=None)
    )
    without_effect = (cumulative_hazards * pt.exp(-effects))[:, None]
    # The quadrature nodes z for each group's standardised effect are centred on the integrand's peak. The peak involves
    # Lambert's W function, for which this is the start of Winitzki's approximation.
    log1p_argument = pt.log1p(without_effect * sd**2)
    z = -log1p_argument * (1 - pt.log1p(log1p_argument) / (2 + log1p_argument)) / sd + np.linspace(
        -frailty.REACH, frailty.REACH, frailty.NODES
    )
    log_node_terms = pm.logp(pm.Normal.dist(), z) - without_effect * pt.exp(sd * z) + np.log(frailty.SPACING)
    pm.Potential("joint_entry", -(cumulative_hazards + pt.logsumexp(log_node_terms, axis=1)).sum())


def _add_coefficients(name: str, structure: Structure, prior: Prior) -> None:
    """Add the coefficients of the linear predictor ``name`` (such as "tau") to the current PyMC model, as a vector.

    The vector is one random variable if its priors are all normal or all the same. Otherwise it is stacked from several
    variables. An intercept whose prior follows from a prior on the median or the cure proportion is flat here, and
    `_add_statements` gives it its density.
    """
    place = structure.slices[name]
    dim = f"{name}_coef"
    positions = range(place.start, place.stop)
    priors = {k: prior.own[k] for k in positions if k in prior.own}
    is_stated = place.start in prior.stated_places.values()
    if not is_stated and all(description["dist"] == "Normal" for description in priors.values()):
        normal_rows = prior.normal_rows[np.any(prior.normal_rows[:, place] != 0, axis=1)]
        _normal(name, matrix=normal_rows[:, place], target=normal_rows[:, -1], dims=dim)
    elif len(priors) == len(positions) and all(description == priors[place.start] for description in priors.values()):
        preliz_bridge.to_pymc(priors[place.start], name=name, dims=dim)
    else:
        parts = {k: preliz_bridge.to_pymc(description, name=structure.labels[k]) for k, description in priors.items()}
        if is_stated:
            initial_value = np.median(prior.sample(101, unnamed_stream(0))[:, place.start])
            parts[place.start] = pm.Flat(structure.labels[place.start], initval=initial_value)
        if jointly_normal := [k for k in positions if k not in parts]:
            parts |= _default_coefficients(name, prior, jointly_normal, parts)
        pm.Deterministic(name, pt.stack([parts[k] for k in positions]), dims=dim)


def _default_coefficients(
    name: str, prior: Prior, positions: list[int], given: Mapping[int, TensorVariable]
) -> dict[int, TensorVariable]:
    """Add the coefficients at ``positions``, whose default prior is jointly normal, conditional on those in ``given``.

    ``given`` holds the other coefficients of the linear predictor ``name``, which already have PyMC variables. Both it
    and the result map a position in the parameter vector to that coefficient's variable.
    """
    prior_rows = [prior.joint.index(k) for k in positions]
    matrix = prior.matrix[prior_rows]
    given_part = sum(matrix[:, k] * coefficient for k, coefficient in given.items())
    joint = _normal(f"{name}_default", matrix[:, positions], prior.target[prior_rows] - given_part)
    return {k: joint[j] for j, k in enumerate(positions)}


def _normal(name: str, matrix: np.ndarray, target: TensorLike, dims: str | None = None) -> TensorVariable:
    """Add and return a normal random vector x, distributed so that ``matrix @ x - target`` is standard normal."""
    root = np.linalg.inv(matrix)
    covariance = root @ root.T
    independent = np.count_nonzero(covariance) == len(covariance)
    if independent:
        return pm.Normal(name, root @ target, np.sqrt(np.diag(covariance)), dims=dims)
    return pm.MvNormal(name, root @ target, chol=np.linalg.cholesky(covariance), dims=dims)


def _add_group_effects(name: str, structure: Structure, prior: Prior) -> None:
    """Add the group effects of the linear predictor ``name`` to the PyMC model, as their SD times standard normals."""
    sd = preliz_bridge.to_pymc(prior.own[structure.slices[f"{name}_sd"].start], name=f"{name}_sd")
    standardised = pm.Normal(f"{name}_standardised", dims=f"{name}_level")
    pm.Deterministic(f"{name}_group", sd * standardised, dims=f"{name}_level")


def _add_observed(model: pm.Model, structure: Structure, rows: Rows) -> None:
    """Add the observed variable, which carries the likelihood of the study's rows.

    It is a `CensoredAPGW` if that is enough. A cure component, effects that change with time, a background hazard or
    weights need a custom distribution.
    """
    outcome = rows.outcome
    variables = _predictor_variables(model, structure)
    if structure.has_cure_component or structure.cuts or rows.expected is not None or np.any(outcome.weights != 1):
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
    """The rows' five linear predictors (tau, beta, alpha, nu and cure), by name, from the PyMC ``variables``.

    Each has shape (rows,), or is a scalar if it has no covariates or group effects.
    """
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
    """Each row's weighted log-likelihood, with shape (rows,), given the PyMC coefficients in ``variables``.

    A row is cut into pieces of time in which every linear predictor is constant, and the pieces' terms are summed.
    """
    pieces = pieces_of(structure, rows, carries_hazard(structure, rows))
    predictors = _predictors(structure, pieces.rows, variables)
    carried = None
    if pieces.continues is not None:
        carried = _sums_of_earlier(-_composed_terms(predictors, history_of(pieces.rows), None), pieces.continues)
    terms = _composed_terms(predictors, pieces.rows, structure.cure_form, carried)
    return terms if pieces.rows is rows else pt.zeros(len(rows))[pieces.owner].inc(terms)


def _sums_of_earlier(values: TensorVariable, continues: np.ndarray) -> TensorVariable:
    """For each piece of follow-up, the sum of ``values`` over the earlier pieces of the same subject.

    ``continues`` is true for every piece but a subject's first. Each subject is summed in a row of its own, because in
    one running sum a huge value for one subject would destroy the precision of the later subjects' sums.
    """
    subject = np.cumsum(~continues) - 1
    rank = np.arange(len(subject)) - np.flatnonzero(~continues)[subject]
    by_subject = pt.zeros((subject[-1] + 1, rank.max() + 2))[subject, rank + 1].set(values)
    return pt.cumsum(by_subject, axis=1)[subject, rank]


def _composed_terms(
    predictors: Mapping[str, TensorVariable],
    rows: Rows,
    cure_form: CureForm | None,
    carried: TensorVariable | None = None,
) -> TensorVariable:
    """Each row's weighted log-likelihood, with any cure component and background hazard, with shape (rows,).

    The formulas are those of `kernels.block`, and every linear predictor must be constant within a row. In a cure
    model,    ``carried`` is the cumulative hazard of the uncured before each row's entry. If it is None, it is computed
    from the row's own linear predictors.
    """
    links = Links.among(predictors)
    columns = {name: pt.as_tensor(values) for name, values in outcome_columns(rows).items()}

    def log_survival(log_start: TensorLike, log_end: TensorLike) -> TensorVariable:
        return fused_terms(links, log_end, RIGHT_CENSORED, log_entry=log_start, log_upper=0.0)

    # With its entry set to its own time, a row accumulates no hazard, so its log-likelihood is only the event term: the
    # log hazard, or the log probability of its censoring interval.
    event = fused_terms(links, columns["time"], columns["kind"], log_entry=columns["time"], log_upper=columns["upper"])
    exposure = -log_survival(columns["entry"], columns["time"])
    if cure_form is not None:
        if carried is None:
            carried = -log_survival(LOG_ZERO, columns["entry"])
        cure_at_entry = predictors["cure"] + carried
        if cure_form == MIXTURE:
            event, exposure = _mixture_terms(event, exposure, cure_at_entry)
        else:
            event, exposure = _non_mixture_terms(event, exposure, cure_at_entry, rows.outcome.interval)
    if rows.expected is not None:
        excess = event - columns["background interval"]
        background = columns["background event"]
        event = pt.maximum(excess, background) + pt.softplus(-pt.abs(excess - background))
        exposure += columns["background exposure"]
    return columns["weight"] * (pt.where(rows.outcome.event, event, 0.0) - exposure)


def _mixture_terms(
    event: TensorVariable, exposure: TensorVariable, log_odds_at_entry: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """A mixture's event terms and cumulative hazards while at risk, from those of the uncured.

    ``log_odds_at_entry`` are the log odds that each row's subject is cured, given survival to the row's entry.
    """
    log_odds = log_odds_at_entry + exposure
    return event - pt.softplus(log_odds), pt.softplus(-log_odds_at_entry) - pt.softplus(-log_odds)


def _non_mixture_terms(
    event: TensorVariable, exposure: TensorVariable, cure_at_entry: TensorVariable, is_interval: np.ndarray
) -> tuple[TensorVariable, TensorVariable]:
    """A non-mixture cure model's event terms and cumulative hazards while at risk, from those of the APGW alone.

    ``cure_at_entry`` is the cure predictor plus the APGW's cumulative hazard before each row's entry.
    """
    event = event - cure_at_entry - exposure
    if is_interval.any():  # There the term is the log of the cumulative hazard over the interval, H.
        log_over_interval = pt.minimum(event, LOG_CERTAIN)
        # Where H is below exp(-40), the log probability of an event is log H in every digit.
        log_probability = pt.log1mexp(-pt.exp(pt.maximum(log_over_interval, -40.0)))
        event = pt.where(pt.and_(is_interval, log_over_interval > -40.0), log_probability, event)
    return event, pt.exp(-cure_at_entry) * -pt.expm1(-exposure)
