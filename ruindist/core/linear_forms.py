"""Recognise the linear parts of an expression."""

import ast

from ruindist.core.expressions import CONSTANTS, evaluate, names_in

CONSTANT = ""
LinearForm = dict[str, float]  # the factor of each name, and under CONSTANT the rest


def combined(*terms: tuple[float, LinearForm]) -> LinearForm:
    total: LinearForm = {}
    for factor, form in terms:
        for name, value in form.items():
            total[name] = total.get(name, 0) + factor * value
    return {name: value for name, value in total.items() if value}


def constant_of(form: LinearForm) -> float | None:
    return None if form.keys() - {CONSTANT} else form.get(CONSTANT, 0.0)


def linear_form(node: ast.expr) -> LinearForm | None:
    """Return the linear form of a node of `expressions.tree_of`, or None if it is not linear."""
    if isinstance(node, ast.Name) and node.id not in CONSTANTS:
        return {node.id: 1.0}
    if not names_in(text := ast.unparse(node)):
        return combined((1, {CONSTANT: float(evaluate(text, {}, strict=False))}))
    if isinstance(node, ast.UnaryOp) and (inner := linear_form(node.operand)) is not None:
        return combined((-1 if isinstance(node.op, ast.USub) else 1, inner))
    if not isinstance(node, ast.BinOp):
        return None
    left, right = linear_form(node.left), linear_form(node.right)
    return None if left is None or right is None else joined(node.op, left, right)


def joined(operator: ast.operator, left: LinearForm, right: LinearForm) -> LinearForm | None:
    if isinstance(operator, ast.Add | ast.Sub):
        return combined((1, left), (1 if isinstance(operator, ast.Add) else -1, right))
    first, second = constant_of(left), constant_of(right)
    if isinstance(operator, ast.Mult) and first is not None:
        return combined((first, right))
    if isinstance(operator, ast.Mult) and second is not None:
        return combined((second, left))
    return combined((1 / second, left)) if isinstance(operator, ast.Div) and second else None
