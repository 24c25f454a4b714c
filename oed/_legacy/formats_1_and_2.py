"""From the attributes that 0.1.0 and 0.2.0 pickled to today's objects."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._candidates.experiment import OneExperiment
from .._candidates.experiments import Experiments
from .._candidates.knowledge import Knowledge
from .._candidates.nonlinear.mean_model import MeanModel
from .._candidates.periods import Timeline
from .._candidates.provenance import Provenance
from .._candidates.stack import Stack
from .._design.linear import Affine, Bounded
from .._design.recovery import Result
from .._design.specification import Limit, RobustSpecification, Specification
from .._design.strata import Strata
from .._frozen import freeze
from .._regions.domain import Domain
from .._scalars import is_number
from .._stored import Facade, State, attach, attributes_of, unwrap
from .aliases import Inert


def upgrade(public: object, state: State) -> None:
    """Give a new, empty object the state that its class had in an earlier release."""
    state = {name: freeze(value) for name, value in state.items()}
    if not isinstance(public, Facade):
        kept = attributes_of(type(public)) or tuple(state)
        state = {f"_{name}": value for name, value in state.items()} | state  # some became private
        vars(public).update({name: state[name] for name in kept if name in state})
        return
    name = next(base.__name__ for base in type(public).__mro__ if base.__name__ in _CONVERSIONS)
    attach(public, _CONVERSIONS[name](state))
    if name == "Solution" and state.get("_stations") is not None:
        upgrade(state["_stations"], {"solution": public})
    if name == "RobustDesign":
        vars(public)["_find_optima"] = None  # the rows of its scenarios look this method up


def _record(facade: Facade[Any] | None) -> Any:
    return None if facade is None else unwrap(facade)


def _candidates(state: State) -> Experiments:
    source = state["_source"]
    provenance = Provenance(state.get("_origin"), state.get("_models", (None,)))
    if isinstance(source, Inert):
        old = vars(source)
        source = Timeline(tuple(map(unwrap, old["periods"])), old["states"], old["state_names"])
        provenance = Provenance.over_time([period.provenance for period in source.periods])
    elif source is not None:  # a network's monitors
        source = replace(source, network=unwrap(source.network))
    listed = Experiments(
        _with_shifts(state["_stack"], provenance),
        state["_names"],
        state["_parameters"],
        state.get("_points", state.get("_settings")),
        provenance,
        source,
        _record(state.get("_region")),
    )
    return _with_beliefs(listed)


def _with_shifts(stack: Stack, provenance: Provenance) -> Stack:
    """A block's shift acts on the link of a mean, whose slope follows from its variance."""
    model, *others = provenance.models
    if others or not isinstance(model, MeanModel) or model.family is None or model.per_point:
        return stack
    dispersion = model.given.get("covariance", 1.0)
    if not is_number(dispersion):
        return stack
    variances = stack.variances / dispersion
    slopes = np.sqrt(variances) if model.family == "gamma" else variances
    return Stack(stack.X, stack.offsets, stack.noise, shifts=slopes * stack.X.any(axis=1))


def _with_beliefs(listed: Experiments) -> Experiments:
    """Experiments that no model or network made were beliefs about zero, and stay so."""
    origin = listed.provenance.origin
    if any(listed.provenance.models) or listed.source is not None:
        return listed
    is_belief = np.ones(len(listed), bool) if origin is None else origin.numbers < 0
    for position, name in enumerate(listed.given_names or ()):
        own_name = name[-1] if isinstance(name, tuple) and name else name  # without its period
        is_belief[position] &= own_name not in ("known flows", "link counts")
    values = np.where(is_belief, 0.0, np.nan).repeat(np.diff(listed.stack.offsets))
    return replace(listed, knowledge=Knowledge(is_belief, values, np.full(len(listed), np.nan)))


def _experiment(state: State) -> OneExperiment:
    listed = Experiments(
        state["_stack"],
        None if state["_name"] is None else (state["_name"],),
        state["_parameters"],
        provenance=Provenance(state.get("_origin")),
        labels=state.get("_labels"),
    )
    return OneExperiment(_with_beliefs(listed), state["_covariance"])


def _region(state: State) -> Domain:
    return Domain(**{field.name: state[f"_{field.name}"] for field in fields(Domain)})


def _design(state: State) -> Specification:
    """The anchor tied a design on some points to the one on a region or in blocks."""
    design = Specification(
        candidates=unwrap(state["candidates"]),
        criterion=state["criterion"],
        prior=_record(state["prior"]),
        total=state["total"],
        integer=state["integer"],
        strata=None if state.get("blocks") is None else Strata((state["blocks"],)),
        constraints=tuple(map(unwrap, (*state["constraints"], *state.get("_budgets", ())))),
        limits=tuple(map(unwrap, state.get("limits", ()))),
    )
    if state.get("_anchor") is None:
        return design
    whole, points, _, everywhere, _ = state["_anchor"]
    predicted = (everywhere or whole or design).candidates
    return replace(
        design,
        predicted=unwrap(predicted) if isinstance(predicted, Facade) else predicted,
        units=None if design.strata is None else freeze(points[:, -1:].astype(int)),
        parent=_record(whole),
    )


def _robust_design(state: State) -> RobustSpecification:
    return RobustSpecification(
        **vars(_design(state)),
        designs={name: unwrap(design) for name, design in state["designs"].items()},
        kind=state["kind"],
        probabilities=state["probabilities"],
    )


def _solution(state: State) -> Result:
    renamed = {
        "design": unwrap(state["design"]),
        "tol": state["_tol"],
        "least_favourable": state.get("_mix"),
        "integration_error": 0.0,
        "remark": "",
        "history": freeze(np.empty((0, 3))),
    }
    return Result(**{field.name: (state | renamed)[field.name] for field in fields(Result)})


def _sums(state: State) -> tuple[Any, tuple[Any, ...]]:
    """A sum over a region was a list of factors and functions."""
    factors, functions = zip(*state["_terms"], strict=True)
    return sparse.csr_array([factors], dtype=float), functions


def _expression(state: State) -> Affine:
    constant = np.asarray(state["_constant"])
    if "_terms" in state:
        matrix, functions = _sums(state)
        return Affine(None, matrix, constant, functions=functions)
    return Affine(unwrap(state["_candidates"]), state.get("_matrix"), constant, state["_lookup"])


def _constraint(state: State) -> Bounded:
    if "_terms" in state:
        matrix, functions = _sums(state)
        lower, upper = np.array([[state["lower"]], [state["upper"]]])
        return Bounded(matrix, lower, upper, None, functions)
    return Bounded(state["_matrix"], state["lower"], state["upper"], state["_names"])


def _network(state: State) -> object:
    from .networks import routed_network

    return routed_network(state)


def _stations(state: State) -> object:
    from ..network._station_plan import StationPlan

    # A solution kept its stations, so that these get their state before it does.
    is_loaded = "_record" in vars(state["solution"])
    return StationPlan(unwrap(state["solution"])) if is_loaded else None


_CONVERSIONS: dict[str, Callable[[State], object]] = {
    "Candidates": _candidates,
    "Design": _design,
    "EfficiencyLimit": lambda state: Limit(unwrap(state["design"]), state["share"]),
    "Experiment": _experiment,
    "LinearConstraint": _constraint,
    "LinearExpression": _expression,
    "Network": _network,
    "Region": _region,
    "RobustDesign": _robust_design,
    "Solution": _solution,
    "Stations": _stations,
}
