"""Linear forms that are needed at many stages. Their terms A w keep the matrix A.

A step of the heat equation is then a product with the mass matrix, and a solve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.pde.forms.assembly import MOST_COMPONENTS, LinearForm, Watch, compiled
from hornopt.pde.forms.derivatives import derivative
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.real_parts import Form, Twin, branches_on, read_by, real_parts

_LEAST_STAGES = 8  # for which a matrix repays its assembly


class Changes(NamedTuple):
    """The twins whose values change from one of so many `stages` to the next."""

    twins: set[Any]
    stages: int

    def linear(self, form: Form, what: str) -> Callable[[], Reals]:
        """A function that gives a linear form's vector, as a `LinearForm` does."""
        terms: list[Callable[[], Reals]] = []
        changing = [each for each in form.coefficients() if each in self.twins]
        for function in changing if self.stages >= _LEAST_STAGES else ():
            if form and (bilinear := self._fixed_matrix(form, function)):
                terms.append(_Product(bilinear, function, what))
                zero = {each: Twin(each, None) for each in read_by(form)}
                form = real_parts(form, zero | {function: Twin(None, None)})[0]
        if form:
            terms.append(LinearForm(form, what, not self.twins.isdisjoint(form.coefficients())))
        return lambda: sum((term() for term in terms[1:]), terms[0]())

    def _fixed_matrix(self, form: Form, function: Any) -> Form:
        """The derivative by the function, if it is the same at all stages."""
        spaces = function.function_space, form.arguments()[0].ufl_function_space()
        blocks = {space.dofmap.index_map_bs for space in spaces}
        if len(blocks) > 1 or max(blocks) > MOST_COMPONENTS or branches_on(form, function):
            return None  # DOLFINx assembles matrices of small square blocks only
        bilinear = derivative(form, function, ufl.TrialFunction(spaces[0]))
        return None if any(each in self.twins for each in read_by(bilinear)) else bilinear


class _Product:
    """A rank's share of the matrix of a bilinear form, times a function."""

    def __init__(self, form: Form, function: Any, what: str) -> None:
        self._compiled, self._watch = compiled(form, what), Watch(form)
        self._factor, self._matrix = entries(function), fem.create_matrix(self._compiled)

    def __call__(self) -> Reals:
        if self._watch.has_changed():
            self._matrix.data[:] = 0
            fem.assemble_matrix(self._matrix, self._compiled)
            # The last columns are those that other ranks would add to.
            self._rows = self._matrix.to_scipy(ghosted=True).tocsr()[:, : self._factor.size]
        return np.asarray(self._rows @ self._factor)
