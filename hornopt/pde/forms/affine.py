"""Takes a real form apart as Σ θⱼ aⱼ: fixed forms aⱼ, weighted by functions θⱼ of constants."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal
from ufl.utils.stacks import StackDict

from hornopt.pde.forms.complex_algebra import zero_like
from hornopt.pde.forms.real_parts import LINEAR, Form

Weight = tuple[Any, ...]  # scalar expressions in constants alone, whose product is a θ
Terms = dict[Weight, Any]  # an expression, as the factor of each weight

_MOST_TERMS = 24
_NUMBERS = (classes.Constant, classes.ConstantValue, classes.MultiIndex)


class _NotAffine(Exception):
    """A constant is bound up with what varies in space, as in exp(k x)."""


def affine_terms(form: Form, constants: Collection[Any]) -> dict[Weight, Form] | None:
    """The form of each weight, where those alone read these `constants`; None if there are none."""
    known: dict[Any, Terms] = {}
    in_space: set[Any] = set()  # the nodes that are no function of constants alone
    found: dict[Weight, list[Any]] = defaultdict(list)
    for integral in form.integrals():
        for node in unique_post_traversal(integral.integrand()):
            operands = node.ufl_operands
            if any(each in in_space for each in operands) or not (operands or _is_number(node)):
                in_space.add(node)
            try:
                known[node] = _terms(node, [known[e] for e in operands], constants, in_space)
            except _NotAffine:
                if node in in_space:
                    return None
                known[node] = {}  # as for a condition; it may yet be a part of a weight
        for weight, integrand in known[integral.integrand()].items():
            if not isinstance(integrand, classes.Zero):
                found[weight].append(integral.reconstruct(integrand=integrand))
    if not 0 < len(found) <= _MOST_TERMS:
        return None
    return {weight: ufl.Form(integrals) for weight, integrals in found.items()}


def _is_number(node: Any) -> bool:
    return isinstance(node, _NUMBERS)


def _terms(node: Any, operands: list[Terms], constants: Collection[Any], in_space: Any) -> Terms:
    is_weighted = isinstance(node, classes.Constant) and node in constants
    if not is_weighted and all([*each] == [()] for each in operands):
        return {(): node}
    if isinstance(node, classes.Condition):
        raise _NotAffine
    if node not in in_space and not (node.ufl_shape or node.ufl_free_indices):
        return {(node,): ufl.as_ufl(1.0)}
    if is_weighted:
        units = np.eye(math.prod(node.ufl_shape)).reshape(-1, *node.ufl_shape)
        places = zip(np.ndindex(node.ufl_shape), units, strict=True)
        return {(node[place],): ufl.as_tensor(unit.tolist()) for place, unit in places}
    if not all(operands):
        raise _NotAffine
    if isinstance(node, classes.Product):
        return _product(*operands)
    if isinstance(node, classes.Division) and len(operands[1]) == 1:
        ((weight, divisor),) = operands[1].items()
        return _product(operands[0], {tuple(1 / each for each in weight): 1 / divisor})
    if not isinstance(node, LINEAR):
        raise _NotAffine
    return _linear(node, operands)


def _product(left: Terms, right: Terms) -> Terms:
    found: Terms = {}
    for (own, a), (other, b) in ((p, q) for p in left.items() for q in right.items()):
        weight, term = (*own, *other), classes.Product(a, b)
        found[weight] = found[weight] + term if weight in found else term
    if len(found) > _MOST_TERMS:
        raise _NotAffine
    return found


def _linear(node: Any, operands: list[Terms]) -> Terms:
    """An operator that acts on each term alike. Its indices and conditions stay as they are."""
    pairs = list(zip(node.ufl_operands, operands, strict=True))
    stays = [isinstance(each, classes.MultiIndex | classes.Condition) for each in node.ufl_operands]
    weights = (w for (_, own), same in zip(pairs, stays, strict=True) if not same for w in own)
    return {
        weight: node._ufl_expr_reconstruct_(
            *(
                operand if same else own[weight] if weight in own else zero_like(operand)
                for (operand, own), same in zip(pairs, stays, strict=True)
            )
        )
        for weight in dict.fromkeys(weights)
    }


class _Held(dict[Any, Any]):
    """Gives UFL what each constant holds now."""

    def get(self, constant: Any, default: Any = None) -> Any:
        value = constant.value
        return value.item() if not value.ndim else lambda _: value


def value_of(weight: Weight) -> float:
    """A θ, for what its constants hold; NaN if it has no value."""
    try:
        return math.prod(float(each.evaluate((), _Held(), (), StackDict())) for each in weight)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
