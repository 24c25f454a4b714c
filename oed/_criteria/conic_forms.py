"""Putting a criterion's conic form into a program, alone or beside those of other criteria."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import SolverError
from .._types import Array
from ..conic import Expression
from .base import ConicForm, Criterion, Witness
from .formulation import Formulation


class Reciprocal(NamedTuple):
    """value ≤ scale/expression, and the way from a dual point to a witness, if there is one."""

    expression: Expression
    scale: float
    witness: Callable[[Array], Witness] | None


def formulated(criterion: Criterion, model: Formulation) -> ConicForm:
    """Add the criterion to the program, and see that it has the form that was asked for."""
    builder, name = model.builder, criterion.name
    inequalities, cones = builder._matrix_inequalities, builder._lengths["psd"]
    conic = criterion.formulate(model)
    if conic is None:
        raise SolverError(f'Criterion {name} has no conic form. Use solver="newton".')
    if model._form == "socp" and builder._lengths["psd"] > cones:
        raise SolverError(
            f'Criterion {name} needs semidefinite cones, so it has no form="socp". '
            "Leave `form` out."
        )
    if model._form == "sdp" and builder._matrix_inequalities == inequalities:
        raise SolverError(
            f'Criterion {name} has no matrix inequality, and so no form="sdp". Leave `form` out.'
        )
    return conic


def as_reciprocal(
    criterion: Criterion, model: Formulation, scales_inversely: Callable[[], bool]
) -> Reciprocal:
    """Add a form for 1/value. One that minimises the value is turned into that by its perspective.

    For a value that scales as 1/M, v ≤ scale/value(M) says that value(M/v) ≤ scale. That is the
    same program with all its constants multiplied by v.
    """
    builder = model.builder
    v = builder.variable()
    with builder._times_constants(v):
        form = formulated(criterion, model)
    if _maximises_reciprocal(form):
        builder.equal(v, 1.0)
        return Reciprocal(-form.objective, form.value(-1.0), form.witness)
    if not (0 < form.value(1.0) < np.inf and scales_inversely()):
        raise SolverError(
            f"The conic form of criterion {criterion.name} cannot be combined with others. For "
            "that, its value must scale as 1/M, or its program must maximise 1/value."
        )
    with builder._times_constants(v):
        builder.at_most(form.objective, 1.0)
    return Reciprocal(v, form.value(1.0), form.witness)


def _maximises_reciprocal(form: ConicForm) -> bool:
    scale = form.value(-1.0)
    if not 0 < scale < np.inf:
        return False
    return np.allclose([form.value(-2.0), form.value(-3.0)], [scale / 2, scale / 3], 1e-12, 0)
