"""Splits a form into its real and its imaginary part, each a form in real twins alone."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.corealg.traversal import unique_post_traversal

from hornopt.core.errors import InputError
from hornopt.pde.forms.complex_algebra import RULES, RULES_FOR_REALS, Pair, conjugate, zero_like

Form = Any  # of UFL; or None, for one that vanishes

# Operators that act on both parts alike.
LINEAR = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Grad,
    classes.Restricted,
    classes.CellAvg,
    classes.FacetAvg,
    classes.Conditional,
)
_PARTWISE = (classes.Variable, classes.Conj, classes.Real, classes.Imag)
_WITHOUT_VALUE = (classes.MultiIndex, classes.Label, classes.Condition)


class Twin(NamedTuple):
    """The real and the imaginary part of a function or a constant. None stands for zero."""

    real: Any
    imaginary: Any

    @property
    def parts(self) -> list[Any]:
        """Those that it has."""
        return [each for each in self if each is not None]


def lowered(form: Form) -> Form:
    """The form in elementary operators, with the quadrature that FFCx would choose for it.

    That is stated, so that the form's derivatives have the same, and are thus exact.
    """
    integrals = expand_derivatives(form).integrals()
    degrees: dict[str, int] = defaultdict(int)

    def group(integral: Any) -> str:
        return repr((integral.integral_type(), integral.subdomain_id(), integral.metadata()))

    for each in integrals:
        degree = estimate_total_polynomial_degree(each.integrand())
        degree += compute_integrand_scaling_factor(each)[1]
        degrees[group(each)] = max(degrees[group(each)], degree)
    return ufl.Form(
        [
            each.reconstruct(metadata={"quadrature_degree": degrees[group(each)]} | each.metadata())
            for each in integrals
        ]
    )


def real_parts(form: Form, twins: Mapping[Any, Twin], has_roots: bool = False) -> tuple[Form, Form]:
    """Both parts of a `lowered` form, given the twin of each of its functions and constants.

    With `has_roots`, a negative number has its complex root and logarithm, and not NaN.
    """
    plain: dict[Any, Any] = {}
    known = {} if has_roots else plain
    parts: tuple[list[Any], list[Any]] = [], []
    for integral in form.integrals():
        for node in unique_post_traversal(integral.integrand()):
            if node not in plain:
                plain[node] = _split(node, [plain[each] for each in node.ufl_operands], twins)
            if node not in known:
                operands = [known[each] for each in node.ufl_operands]
                found = _split_with_roots(node, operands)
                known[node] = plain[node] if found is None else found
        for kept, part in zip(parts, known[integral.integrand()], strict=True):
            if not isinstance(part, classes.Zero):
                kept.append(integral.reconstruct(integrand=part))
    real, imaginary = (ufl.Form(each) if each else None for each in parts)
    return real, imaginary


def _split_with_roots(node: Any, operands: list[Any]) -> Any:
    """As `_split`; or None where the plain split holds, as for the operands of a comparison."""
    are_real = all(each.is_real for each in operands if isinstance(each, Pair))
    if are_real and type(node) in RULES_FOR_REALS:
        return RULES_FOR_REALS[type(node)](*_part(operands, 0))
    takes_complex = isinstance(node, LINEAR + _PARTWISE) or type(node) in RULES
    return _split(node, operands, {}) if operands and (are_real or takes_complex) else None


def _split(node: Any, operands: list[Any], twins: Mapping[Any, Twin]) -> Any:
    """A node as a `Pair`, from its operands as such. An index or a condition stays single."""
    if isinstance(node, classes.Coefficient | classes.Constant):
        return Pair(*(zero_like(node) if part is None else part for part in twins[node]))
    if isinstance(node, classes.ComplexValue):
        return Pair(ufl.as_ufl(complex(node).real), ufl.as_ufl(complex(node).imag))
    if not operands:
        return node if isinstance(node, _WITHOUT_VALUE) else Pair.of_real(node)
    if isinstance(node, classes.Variable):
        return operands[0]
    if isinstance(node, classes.Conj):
        return conjugate(operands[0])
    if isinstance(node, classes.Real | classes.Imag):
        return Pair.of_real(operands[0][isinstance(node, classes.Imag)])
    if isinstance(node, LINEAR):
        return Pair(_linear_part(node, operands, 0), _linear_part(node, operands, 1))
    if all(each.is_real for each in operands if isinstance(each, Pair)):
        rebuilt = node._ufl_expr_reconstruct_(*_part(operands, 0))
        return rebuilt if isinstance(node, _WITHOUT_VALUE) else Pair.of_real(rebuilt)
    if type(node) not in RULES:
        raise InputError(
            f"a form applies {type(node).__name__} to a complex number, which is not supported; "
            "apply ufl.real, ufl.imag or abs to the number first"
        )
    return RULES[type(node)](*operands)


def _part(operands: list[Any], which: int) -> list[Any]:
    return [each[which] if isinstance(each, Pair) else each for each in operands]


def _linear_part(node: Any, operands: list[Any], which: int) -> Any:
    values = [each[which] for each in operands if isinstance(each, Pair)]
    if all(isinstance(each, classes.Zero) for each in values):
        return zero_like(node)
    return node._ufl_expr_reconstruct_(*_part(operands, which))


def is_holomorphic(form: Form, state: Any) -> bool:
    """Whether a `lowered` form reads the state, and never its conjugate."""
    reads: dict[Any, set[int]] = {}  # 1 for the state, and -1 for its conjugate
    for integral in form.integrals():
        for node in unique_post_traversal(integral.integrand()):
            found = {1} if node is state else {k for each in node.ufl_operands for k in reads[each]}
            mirrored = {-each for each in found}
            if isinstance(node, classes.Real | classes.Imag | classes.Abs):
                found |= mirrored
            reads[node] = mirrored if isinstance(node, classes.Conj) else found
    return all(-1 not in reads[each.integrand()] for each in form.integrals())


def branches_on(form: Form, state: Any) -> bool:
    """Whether a condition in the form reads the state, which no derivative would show."""
    return any(
        isinstance(node, classes.Condition)
        and any(each is state for each in unique_post_traversal(node))
        for integral in form.integrals()
        for node in unique_post_traversal(integral.integrand())
    )


def read_in_conditions_alone(form: Form) -> list[Any]:
    """What a `lowered` form reads, but only to choose between branches: no derivative sees that."""
    pending, seen = [each.integrand() for each in form.integrals()], set()
    while pending:
        if (node := pending.pop()) not in seen and not isinstance(node, classes.Condition):
            seen.add(node)
            pending += node.ufl_operands
    return [each for each in read_by(form) if each not in seen]


def read_by(*forms: Form) -> list[Any]:
    """The functions and constants in these forms, in an order that all ranks share."""
    found = [each for form in forms if form for each in (*form.coefficients(), *form.constants())]
    return list(dict.fromkeys(found))


def total(forms: list[Form]) -> Form:
    """The sum of forms, any of which may vanish."""
    integrals = [integral for form in forms if form for integral in form.integrals()]
    return ufl.Form(integrals) if integrals else None
