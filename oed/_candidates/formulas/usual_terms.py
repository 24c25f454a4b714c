"""Which terms of a usual model can be told apart on a constrained region."""

import numpy as np

from ..._errors import warn
from ..._rank import DIFFERENCED
from ..._regions.domain import Domain
from ..._regions.factors import Factor
from ..._regions.starting_points import discretisation
from ..._tables.names import preview
from ..._types import Array

Product = tuple[Factor, ...]


def estimable(domain: Domain, terms: list[Product], parts: list[Factor]) -> list[Product]:
    """Drop the terms that repeat earlier ones, as `on:dose` does where only `on` has a dose.

    Gram-Schmidt on the points of a discretisation finds them.

    Args:
        parts: Those of a mixture, which take the place of the intercept.
    """
    if not domain.where:
        return terms
    points = discretisation(domain)
    coded = {f: _columns(f, points[:, j], f in parts) for j, f in enumerate(domain.factors)}
    basis, lost = np.ones((len(points), 0 if parts else 1)) / len(points) ** 0.5, []
    for term in sorted(terms, key=lambda term: (len(term), not term[0].is_category)):
        X = coded[term[0]]
        for factor in term[1:]:
            X = (X[:, :, None] * coded[factor][:, None]).reshape(len(X), -1)
        size = np.linalg.norm(X)
        for _ in range(2):  # the second pass removes the rounding of the first
            X = X - basis @ (basis.T @ X)
        vectors, values, _ = np.linalg.svd(X, full_matrices=False)
        is_new = values > DIFFERENCED * size
        if is_new.sum() == X.shape[1] or (len(term) == 1 and term[0].is_category):
            basis = np.hstack([basis, vectors[:, is_new]])
        else:
            lost.append(term)
    if lost:
        names = [f"{t[0].name}^2" if t[1:] == t[:1] else ":".join(f.name for f in t) for t in lost]
        warn(
            f"The model goes without {preview(names)}, which the constraints confound with the "
            "other terms, wholly or in part. Give a --formula to choose otherwise."
        )
    return [term for term in terms if term not in lost]


def _columns(factor: Factor, coordinates: Array, is_part: bool) -> Array:
    if factor.is_category:
        codes = factor.codes(coordinates)
        found, places = np.unique(codes, return_inverse=True)
        contrasts = np.vstack([np.eye(len(found) - 1), -np.ones(len(found) - 1)])
        return np.asarray(contrasts[places])
    return (factor.low + factor.span * coordinates if is_part else 2 * coordinates - 1)[:, None]
