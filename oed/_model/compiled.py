"""A design as a conic program, for calling a backend by hand."""

from typing import TYPE_CHECKING, Any

from .._errors import InvalidInputError
from .._frozen import Frozen
from .._solvers.conic import Compilation
from ..conic import ConicProgram, ConicResult
from .solution import Solution

if TYPE_CHECKING:
    from .design import Design


class CompiledDesign(Frozen):
    """What `Design.compile` returns.

    Attributes:
        design: The design.
        program: Its conic program, which any backend solves.
    """

    design: "Design"
    program: ConicProgram
    _compilation: Compilation

    def __init__(self, design: "Design", compilation: Compilation) -> None:
        self._set(design=design, program=compilation.program, _compilation=compilation)

    def recover(self, result: ConicResult, *, tol: float = 1e-6) -> Solution:
        """The certified design in a backend's result; it is "optimal" from efficiency 1 − tol."""
        rows, variables = self.program.A.shape
        if not isinstance(result, ConicResult) or any(
            point is not None and len(point) != length
            for point, length in ((result.x, variables), (result.y, rows))
        ):
            raise InvalidInputError(
                "recover takes the result of `backend.solve(compiled.program)`."
            )
        found = self._compilation.recover(self.design._limited(tol, None, 0.0), result)
        return Solution(self.design, found, tol, result.seconds + self._compilation.seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self.design).compile, (self.design,)

    def __repr__(self) -> str:
        return f"<CompiledDesign: {self.program!r}>"
