"""The payoff g at ruin, as a function of the levels.

A *pattern* says which lines are below 0 at ruin. The walk can value a penalty that, for each
pattern, is affine in the surpluses: w(U) = b + sum_j c_j U_j. A level has the mean density_j U_j,
where density_j is the number of lattice points per unit of money. So w has the same expectation as

    g(l) = b + sum_j c_j l_j / density_j.

`_Orthant` finds b and c for each pattern from the syntax tree of the penalty. It resolves `abs`,
`min`, `max` and comparisons from the known signs, and refuses what is then not affine.
"""

import ast
import itertools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.expressions import CONSTANTS, evaluate, names_in, tree_of
from ruindist.core.linear_forms import CONSTANT, LinearForm, combined, constant_of, joined
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.tensors import outer
from ruindist.formulas.lattice.walk import Walk

Pattern = tuple[int, ...]  # by line: 1 if it is below 0
_COMPARISONS: dict[type, Callable[[int, int], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True)
class Payoff:
    """A kind of ruin, a discount, and the coefficients of g for each pattern that can occur."""

    kind: str
    forms: dict[Pattern, Doubles]  # the coefficient of each line's level, then the constant
    discount: float = 0.0

    @property
    def largest(self) -> Doubles:
        """The largest magnitude of each coefficient, over all patterns."""
        return np.abs(list(self.forms.values())).max(axis=0)

    @property
    def is_positive(self) -> bool:
        """Whether g is a non-negative constant for each pattern, so that nothing cancels."""
        return all(x[-1] >= 0 and not x[:-1].any() for x in self.forms.values())

    @property
    def is_never_negative(self) -> bool:
        return all(
            (form * (1 - 2 * np.append(pattern, 0)) >= 0).all()
            for pattern, form in self.forms.items()
        )

    @property
    def is_probability(self) -> bool:
        """Whether it is a plain probability."""
        is_one = all(x[-1] == 1 for x in self.forms.values())
        return self.is_positive and is_one and not self.discount

    def needs_level(self, line: int) -> bool:
        return bool(self.largest[line])

    def needs_recovery(self, line: int) -> bool:
        """Return whether it matters if this line, once ruined, gets back to 0."""
        differs = (
            (form != self.forms[*pattern[:line], 1, *pattern[line + 1 :]]).any()
            for pattern, form in self.forms.items()
        )
        return self.kind == "sim" or (self.kind == "and" and any(differs))

    def needs_above(self, line: int) -> bool:
        """Return whether g is needed at this line's levels from 0 up."""
        return self.kind == "or" or (self.kind == "and" and self.needs_recovery(line))

    def is_open(self, axes: Sequence[Any]) -> np.ndarray:
        """Return which states of the product of these axes are open."""
        is_ruined = [axis.is_ruined for axis in axes]
        return outer([~x for x in is_ruined]) if self.kind == "or" else ~outer(is_ruined)

    def on(self, axes: Sequence[Any]) -> Doubles:
        """Return g on a product of `TruncatedAxis` or `LineBasis`. It is 0 on open states."""
        functions = (axis.functions(self.needs_above(j)) for j, axis in enumerate(axes))
        ones, levels = zip(*functions, strict=True)
        total = np.zeros([axis.size for axis in axes])
        for pattern, form in self.forms.items():
            for term in np.flatnonzero(form):
                parts = [(levels if j == term else ones)[j][x] for j, x in enumerate(pattern)]
                total += form[term] * outer(parts)
        return total


def _patterns(walk: Walk, kind: str) -> list[Pattern]:
    """Return the patterns that are possible at this kind of ruin."""
    every = [x for x in itertools.product((0, 1), repeat=len(walk.lines)) if any(x)]
    if kind != "or":
        return every if kind == "and" else every[-1:]
    return [x for x in every if (walk.hits >= x).all(axis=1).any()]


def unit_payoff(walk: Walk, kind: str) -> Payoff:
    """Return the payoff 1, whose value is the probability of ruin."""
    return Payoff(kind, dict.fromkeys(_patterns(walk, kind), np.eye(len(walk.lines) + 1)[-1]))


def payoff_of(walk: Walk, kind: str, value: str, discount: float) -> Payoff:
    """Return the payoff of the penalty `value`, an expression in U1, U2, ..."""
    names = [f"U{line + 1}" for line in range(len(walk.lines))]
    if others := sorted(names_in(value) - set(names)):
        raise NoFormula(
            f"a penalty in {others[0]} has no formula for `{kind}`; only the surpluses at ruin do"
        )
    units, forms = [*(line.density for line in walk.lines), 1], {}
    unfunded = frozenset(x for x, line in zip(names, walk.lines, strict=True) if not line.up_rate)
    for pattern in _patterns(walk, kind):
        signs = {name: 1 - 2 * is_below for name, is_below in zip(names, pattern, strict=True)}
        form = _Orthant(signs, unfunded).form(tree_of(value))
        forms[pattern] = np.array([form.get(name, 0) for name in (*names, CONSTANT)]) / units
        if not np.isfinite(forms[pattern]).all():
            raise NoFormula("the penalty has no finite value")
    return Payoff(kind, forms, discount)


@dataclass(frozen=True)
class _Orthant:
    """Reduces an expression to an affine form, where each surplus has a known sign."""

    signs: dict[str, int]
    unfunded: frozenset[str]  # the surpluses that have no premium, and so can be exactly 0

    def form(self, node: ast.expr) -> LinearForm:
        if isinstance(node, ast.Name) and node.id not in CONSTANTS:
            return {node.id: 1.0}
        if isinstance(node, ast.UnaryOp):
            return combined((-1 if isinstance(node.op, ast.USub) else 1, self.form(node.operand)))
        if isinstance(node, ast.Compare):
            return self._compared(node)
        if isinstance(node, ast.BinOp):
            return self._joined(node)
        return self._called(node) if isinstance(node, ast.Call) else _number(node)

    def _joined(self, node: ast.BinOp) -> LinearForm:
        sides, refusals = [], []
        for side in (node.left, node.right):
            try:
                sides.append(self.form(side))
            except NoFormula as refusal:
                refusals.append(refusal)
        if isinstance(node.op, ast.Mult) and {} in sides:
            return {}
        if refusals:
            raise refusals[0]
        if (form := joined(node.op, *sides)) is not None:
            return form
        left, right = self._constants(node, sides)
        return _number(ast.BinOp(left, node.op, right))

    def _called(self, node: ast.Call) -> LinearForm:
        name, forms = ast.unparse(node.func), [self.form(x) for x in node.args]
        if name == "abs":
            name, forms = "max", [*forms, combined((-1, forms[0]))]
        if name not in ("min", "max"):
            return _number(ast.Call(node.func, self._constants(node, forms), []))
        losing = -1 if name == "max" else 1
        for form in forms:
            if all(losing not in self._signs_of(form, other) for other in forms):
                return form
        raise self._refusal(node)

    def _compared(self, node: ast.Compare) -> LinearForm:
        signs = self._signs_of(self.form(node.left), self.form(node.comparators[0]))
        outcomes = {_COMPARISONS[type(node.ops[0])](sign, 0) for sign in signs}
        if len(outcomes) > 1:
            raise self._refusal(node)
        return {CONSTANT: 1.0} if outcomes.pop() else {}

    def _signs_of(self, left: LinearForm, right: LinearForm) -> set[int]:
        """Return the signs that left - right has with positive probability."""
        gap = combined((1, left), (-1, right))
        signs = {(1 if x > 0 else -1) * self.signs.get(name, 1) for name, x in gap.items()}
        can_vanish = all(name in self.unfunded and self.signs[name] > 0 for name in gap)
        return signs | {0} if can_vanish or len(signs) > 1 else signs

    def _constants(self, node: ast.expr, forms: Sequence[LinearForm]) -> list[ast.expr]:
        values = [constant_of(form) for form in forms]
        if any(value is None or np.isnan(value) for value in values):
            raise self._refusal(node)
        return [tree_of(repr(value)) for value in values]

    def _refusal(self, node: ast.expr) -> NoFormula:
        where = " and ".join(f"{x} {'<' if sign < 0 else '>='} 0" for x, sign in self.signs.items())
        return NoFormula(
            f"the lattice walk needs a penalty that is linear once the surpluses' signs are known; "
            f"{ast.unparse(node)} is not, where {where}"
        )


def _number(node: ast.expr) -> LinearForm:
    value = float(evaluate(ast.unparse(node), {}, strict=False))
    if np.isnan(value):
        raise NoFormula("the penalty has no finite value")
    return combined((1, {CONSTANT: value}))
