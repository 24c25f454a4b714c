"""A target that is the gradient of a function of θ moves with θ."""

import numpy as np

from ..._candidates.experiments import Experiments
from ..._candidates.nonlinear.gradient import Differentiated, gradient
from ..._criteria import Criterion
from ..._criteria.traits import target_of, with_target
from ..._errors import warn
from ..._frozen import changed
from ..._linalg import dense
from ..._types import Array


def retargeted(criterion: Criterion, old: Experiments, new: Experiments, theta: Array) -> Criterion:
    """With each column of K that `gradient` gave for the old candidates taken again at θ."""
    given = target_of(criterion)
    if given is None or not (old.gradients or old.provenance.guesses):
        return criterion
    before = dense(given).reshape(len(theta), -1)
    K, is_stale = before.copy(), np.count_nonzero(before, axis=0) > 1
    for function, guess, slopes in list(old.gradients) if np.isfinite(theta).all() else ():
        columns, sources = np.nonzero((before[:, :, None] == slopes[:, None]).all(axis=0))
        if columns.size:
            guess = changed(guess, values=theta.copy())
            slopes = gradient(function, guess, old.parameters).reshape(len(theta), -1)
            K[:, columns], is_stale[columns] = slopes[:, sources], False
            new.gradients.append(Differentiated(function, guess, slopes))
    if is_stale.any() and old.provenance.guesses:
        warn(
            "The criterion keeps its K, though θ has moved. If K is the gradient of a function of "
            "θ, take it again: design.after(fit).candidates.gradient(f)."
        )
    return with_target(criterion, K)
