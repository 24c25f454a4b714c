"""The same experiments at another guess of θ, such as the estimate from a first stage."""

from dataclasses import replace

import numpy as np

from .._frozen import changed
from .._linalg import dense, ranges
from .._types import Array
from .curves import made_by_a_mean, mean_model
from .experiments import Experiments
from .formulas.origin import Origin
from .formulas.response import Response
from .noise import scaled_noise
from .nonlinear.mean_model import MeanModel
from .stack import Stack


def relinearised(experiments: Experiments, theta: Array) -> Experiments:
    """Move the experiments to θ. They keep their names, settings and stated variances."""
    if not experiments.provenance.guesses:
        return experiments
    return _with_new_slopes(_with_new_variances(experiments, theta), theta)


def _with_new_variances(experiments: Experiments, theta: Array) -> Experiments:
    """Update those of a generalised linear model, whose rows do not depend on θ."""
    origin, stack = experiments.provenance.origin, experiments.stack
    if origin is None:
        return experiments
    codings, factors = list(origin.codings), np.ones(stack.shape[0])
    for number, coding in enumerate(origin.codings):
        old = coding.response
        if old.guess is not None:
            guess = old.guess.moved_to(theta)
            coefficients = Response(old.family, guess, coding.columns).coefficients
            new = changed(old, guess=guess, coefficients=coefficients)
            codings[number] = coding.changed(response=new)
            rows = stack.offsets[:-1][origin.numbers == number]
            X, names = dense(stack.X[rows]), coding.columns
            factors[rows] = new.variances(X, names) / old.variances(X, names)
    provenance = experiments.provenance._replace(
        origin=Origin(codings, origin.numbers, origin.rows)
    )
    stack = Stack(stack.X, stack.offsets, scaled_noise(stack.noise, factors))
    return replace(experiments, stack=stack, provenance=provenance)


def _with_new_slopes(experiments: Experiments, theta: Array) -> Experiments:
    """Update those of a nonlinear mean."""
    model, stack = mean_model(experiments), experiments.stack
    if model is None:
        return experiments
    if experiments.domain is not None:
        provenance = experiments.provenance._replace(models=(model.with_guess(theta),))
        return replace(experiments, provenance=provenance).on(experiments.domain)
    assert experiments.settings is not None
    own = np.flatnonzero(made_by_a_mean(experiments, model))
    points = model.given["form"].read(experiments.settings.iloc[own])[1]
    found = model.with_guess(theta).linearised(points, None)
    assert isinstance(found.made_by, MeanModel)

    rows = ranges(stack.offsets[own], np.diff(stack.offsets)[own])
    X, noise, shifts = np.array(dense(stack.X)), stack.noise, None
    X[rows] = found.stack.X
    if model.family is not None:
        factors = np.ones(len(X))
        factors[rows] = found.stack.variances / model.linearised(points, None).stack.variances
        noise, shifts = scaled_noise(noise, factors), np.array(stack.shift_by_row)
        shifts[rows] = found.stack.shift_by_row
    models = tuple(
        changed(each.with_guess(theta), largest=found.made_by.largest)
        if isinstance(each, MeanModel)
        else each
        for each in experiments.provenance.models
    )
    provenance = experiments.provenance._replace(models=models)
    stack = Stack(X, stack.offsets, noise, shifts=shifts)
    return replace(experiments, stack=stack, provenance=provenance)
