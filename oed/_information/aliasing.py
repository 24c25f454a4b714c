"""Saying why a target is not estimable, and what would help."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._errors import NotEstimableError
from .._linalg import dense
from .._types import Array, Matrix, Sparse
from .coordinates import INVOLVED

_MOST_NAMED = 8
_MOST_RELATIONS = 3
_LARGEST_EXPLAINED = 300  # parameters; among more, no list of relations would help a reader


def not_estimable(
    names: Sequence[Hashable], missed: Array, shut: bool, relations: Sequence[tuple[str, str]] = ()
) -> NotEstimableError:
    """The error for those parameters. `shut` says that constraints exclude some candidates."""
    listed = ", ".join(repr(names[position]) for position in missed[:_MOST_NAMED].tolist())
    more = f" and {len(missed) - _MOST_NAMED} more" if len(missed) > _MOST_NAMED else ""
    allowed = " that the constraints allow" if shut else ""
    text = f"No candidate{allowed} reveals parameter{'s' * (len(missed) > 1)} {listed}{more}: "
    if not relations:
        return NotEstimableError(
            f"{text}not observed, or observed only in fixed combinations. "
            f"{'Relax the constraints, add' if shut else 'Add'} a candidate or a prior that does, "
            "or leave it out of the target K."
        )
    facts, dropped = zip(*relations, strict=True)
    shown = "; ".join(facts[:_MOST_RELATIONS]) + "; and so on" * (len(facts) > _MOST_RELATIONS)
    return NotEstimableError(
        f"{text}their terms coincide. At every candidate{allowed}, {shown}. "
        f"{'Relax the constraints, drop' if shut else 'Drop'} {', '.join(dropped)} from the "
        "model, or choose a target K that does not tell these terms apart. More measurements "
        "help only if they break that relation. A prior on these parameters would also do."
    )


def relations_of(
    null: Sparse, scale: Array, names: Sequence[Hashable], X: Matrix
) -> list[tuple[str, str]]:
    """Each linear relation among the columns of X in words, and the term to drop for it.

    Elimination from the last column backwards writes late terms, such as squares, through
    earlier ones. A column of zeros is no relation, and neither is a very long one.
    """
    involved = np.flatnonzero(abs(null).sum(axis=1) > INVOLVED)
    if len(involved) > _LARGEST_EXPLAINED or not scale[involved].all():
        return []
    vectors = dense(null[involved]).T.copy()
    last: list[int] = []
    for column in reversed(range(len(involved))):
        waiting = np.setdiff1d(np.arange(len(vectors)), last)
        if len(waiting) and np.abs(vectors[waiting, column]).max() > 100 * INVOLVED:
            row = int(waiting[np.abs(vectors[waiting, column]).argmax()])
            pivot = vectors[row] / vectors[row, column]
            vectors -= np.outer(vectors[:, column], pivot)
            vectors[row] = pivot
            last.append(row)
    found = []
    for row in reversed(last):
        own = np.abs(vectors[row]) > 100 * INVOLVED
        terms, sizes = involved[own], vectors[row, own] / scale[involved[own]]
        # Proportions that add up to a constant, as in a mixture, make the intercept redundant.
        is_mixture = len(terms) > 2 and np.allclose(sizes[1:] / sizes[1], 1.0)
        at = 0 if is_mixture and np.ptp(dense(X[:, terms[:1]])) == 0 else len(terms) - 1
        others = [
            f"{'' if f'{size:.4g}' == '1' else f'{size:.4g}·'}{names[term]!r}"
            for term, size in zip(terms.tolist(), (-sizes / sizes[at]).tolist(), strict=True)
            if term != terms[at]
        ]
        total = " + ".join(others[:_MOST_NAMED] + ["…"] * (len(others) > _MOST_NAMED)) or "0"
        dropped = repr(names[int(terms[at])])
        found.append((f"{dropped} = {total}".replace("+ -1·", "- ").replace("+ -", "- "), dropped))
    return found
