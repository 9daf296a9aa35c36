"""The mean penalty at ruin, given the phase in which the ruinous claim takes the surplus below 0.

From claim phase j, the deficit is phase-type with the claims' sub-generator S (`within`) and exit
rates s. For a penalty p in the surplus at ruin and the number N of the claim, we need

    w[j] = integral over y > 0 of p(-y, N) (exp(S y) s)[j] dy.

The positive and negative parts of p are integrated separately, so that later steps never subtract.
The rule is Gauss-Legendre on panels that grow geometrically and are cut at every jump or kink of p,
which bisection with interval arithmetic locates. The error is estimated, not bounded: it is the
difference between 10 and 20 points a panel, plus the whole of the last panel.
"""

import ast
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.expressions import evaluate, names_in, substituted, tree_of
from ruindist.core.linear_forms import CONSTANT, linear_form
from ruindist.errors import NoFormula
from ruindist.model.laws.phase_forms import PhaseForm
from ruindist.numerics.interval_arithmetic import Interval
from ruindist.numerics.matrix_exponential import expm_action
from ruindist.numerics.quadrature import gauss_points
from ruindist.study.penalties import surplus_names

_MOST_BREAKS = 200
_NOT_INTEGRABLE = "the penalty is too rough, or grows too fast, to be integrated over the deficit"


class DeficitPenalty:
    """A penalty `value` in N and in the total surplus at ruin of the lines whose weight is 1.

    It is 0 for ruin after the claim `last_number`.
    """

    def __init__(self, value: str, weights: Doubles, last_number: float = math.inf) -> None:
        self._value, self._tree, self._weights = value, tree_of(value), weights
        self.last_number = last_number
        positions = surplus_names(len(weights))
        self._lines = {name: positions[name] for name in names_in(value) if name[0] == "U"}
        self._first = int(np.argmax(weights))
        if others := sorted(names_in(value) - self._lines.keys() - {"N"}):
            raise NoFormula(f"a penalty in {others[0]} has no formula; only the deficit and N do")
        if not self._uses_total_only(self._tree, weights):
            raise NoFormula("the penalty depends on more than the deficit of its own kind of ruin")
        self.is_numbered = "N" in names_in(value)
        self._known_breaks: dict[tuple[float, int], tuple[float, ...]] = {}
        self._switches = [x for x in _switches(self._tree) if names_in(x) & self._lines.keys()]

    def _uses_total_only(self, node: ast.expr, weights: Doubles) -> bool:
        """Return whether the surpluses enter this node only by their total."""
        if (form := linear_form(node)) is None:
            parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            return all(self._uses_total_only(x, weights) for x in parts if isinstance(x, ast.expr))
        factors = np.zeros(len(weights))
        for name, line in self._lines.items():
            factors[line] += form.get(name, 0)
        return bool((factors == factors[self._first] * weights).all())

    @property
    def is_zero(self) -> bool:
        """Whether the value is 0 at every deficit, by interval arithmetic."""
        if self.is_numbered:
            return False
        seen = self._evaluated(self._value, Interval(np.array(-1e30), np.array(0.0)), 1)
        return not np.any([seen.low, seen.high] if isinstance(seen, Interval) else seen)

    def parts(self) -> tuple["DeficitPenalty", "DeficitPenalty"] | None:
        """Split a penalty that stops depending on N after some claim, or else return None.

        The two parts add up to it. The first is 0 after that claim, and the second has no N.
        """
        if not self.is_numbered or self.last_number < math.inf:
            return None
        if math.isinf(last := max(self._settles_after(), 1)):
            return None
        lasting = substituted(self._value, {"N": last + 1}, self._lines)
        early = DeficitPenalty(f"({self._value}) - ({lasting})", self._weights, last)
        return early, DeficitPenalty(lasting, self._weights)

    def _settles_after(self) -> float:
        """Return the N beyond which the value no longer changes with N, or inf."""
        uses, last = sum(_is_number(node) for node in ast.walk(self._tree)), 0.0
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare):
                form = linear_form(ast.BinOp(node.left, ast.Sub(), node.comparators[0]))
                if form and form.keys() - {CONSTANT} == {"N"}:
                    uses -= sum(_is_number(inner) for inner in ast.walk(node))
                    last = max(last, -form.get(CONSTANT, 0) / form["N"])
        return math.inf if uses or math.isinf(last) else math.floor(last * (1 + 1e-12))

    def _evaluated(self, text: str, surplus: Any, number: int) -> Any:
        seen = {x: surplus if line == self._first else 0.0 for x, line in self._lines.items()}
        return evaluate(text, seen | {"N": number}, strict=False)

    def means_by_phase(self, within: Doubles, number: int) -> tuple[Doubles, float]:
        """Return w at claim `number` as [sign, claim phase], and its relative error."""
        if not self._lines or not within.size:
            value = np.full(len(within), self._evaluated(self._value, 0.0, number))
            if not np.isfinite(value).all():
                raise NoFormula(f"the penalty has no finite value at N = {number}")
            return np.maximum([value, -value], 0), 0.0
        key = within.tobytes(), len(within)
        is_shifting = any("N" in names_in(text) for text in self._switches)
        breaks = self._breaks(_panels(*key)[-1], number if is_shifting else 1)
        coarse, fine = (self._terms(*_rule(*key, breaks, nodes), number) for nodes in (10, 20))
        means, size = fine.sum(axis=1), fine.sum(axis=(0, 1))
        gap = np.abs([1, -1] @ (means - coarse.sum(axis=1))) + fine[:, -20:].sum(axis=(0, 1))
        if not (gap <= 1e-6 * size).all():
            raise NoFormula(_NOT_INTEGRABLE)
        return means, float((gap / np.where(size, size, 1)).max()) + 1e-12

    def _terms(self, deficits: Doubles, weights: Doubles, number: int) -> Doubles:
        """Return the terms of the quadrature as [sign, point, claim phase]."""
        values = np.full(deficits.shape, self._evaluated(self._value, -deficits, number))
        if not np.isfinite(values).all():
            raise NoFormula(_NOT_INTEGRABLE)
        return np.maximum([values, -values], 0)[..., None] * weights

    def _breaks(self, end: float, number: int) -> tuple[float, ...]:
        """Return the deficits up to `end` at which the value has a jump or a kink."""
        if (end, number) not in self._known_breaks:
            found = (self._breaks_of(text, end, number) for text in self._switches)
            self._known_breaks[end, number] = tuple(itertools.chain(*found))
        return self._known_breaks[end, number]

    def _breaks_of(self, switch: str, end: float, number: int) -> list[float]:
        starts, stops = np.zeros(1), np.array([end])
        for _ in range(80):
            middles = (starts + stops) / 2
            starts, stops = np.append(starts, middles), np.append(middles, stops)
            seen = self._evaluated(switch, Interval(-stops, -starts), number)
            steps = (seen.low != seen.high) & (starts < stops)
            starts, stops = starts[steps], stops[steps]
            if starts.size > _MOST_BREAKS:
                raise NoFormula(_NOT_INTEGRABLE)
        return starts.tolist()


def _is_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id == "N"


def _switches(tree: ast.expr) -> Iterator[str]:
    """Yield piecewise constant expressions that jump wherever this one is not smooth."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            yield ast.unparse(node)
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv | ast.Mod):
            yield ast.unparse(ast.BinOp(node.left, ast.FloorDiv(), node.right))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("abs", "min", "max"):
            sides = node.args if len(node.args) > 1 else [*node.args, ast.Constant(0)]
            for left, right in itertools.combinations(sides, 2):
                yield ast.unparse(ast.Compare(left, [ast.Gt()], [right]))


@functools.lru_cache(maxsize=4)
def _panels(rates: bytes, count: int) -> Doubles:
    """Return the panels' edges, four to each doubling, up to where the deficit's tail underflows.

    S is passed as bytes so that the result can be cached.
    """
    within = np.frombuffer(rates).reshape(count, count)
    longest, shortest = np.linalg.solve(-within, np.ones(count)).max(), -1 / within.min()
    edges = shortest * 2.0 ** np.arange(-40, math.log2(2000 * longest / shortest), 0.25)
    beyond = expm_action(np.ones(count), within.T, edges).max(axis=1)
    return np.append(0, edges[: np.count_nonzero(beyond > 1e-250) + 1])


@functools.lru_cache(maxsize=4)
def _rule(
    rates: bytes, count: int, breaks: tuple[float, ...], nodes: int
) -> tuple[Doubles, Doubles]:
    """Return the points, and their weights times the deficit's density, as [point, phase]."""
    within = np.frombuffer(rates).reshape(count, count)
    edges = np.union1d(_panels(rates, count), breaks)
    deficits, weights = (x.ravel() for x in gauss_points(edges[:-1], edges[1:], nodes))
    exits = PhaseForm(0, np.zeros(count), within).exits
    return deficits, weights[:, None] * expm_action(exits, within.T, deficits)
