"""Laws of claims and waits in words, from the tables that a study file would hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ruindist.core.labels import printable

_MOST_LISTED = 24
_LAYER = {"deductible": "a deductible of", "limit": "a limit of", "share": "a share of"}

# A key in braces stands for its value in words. Keys that are not named follow in brackets.
_LAWS = {
    "exponential": "exponential",
    "gamma": "gamma",
    "weibull": "Weibull",
    "lognormal": "lognormal",
    "pareto": "Pareto of type II",
    "pareto1": "Pareto of type I, from {min}",
    "uniform": "uniform from {min} to {max}",
    "constant": "always {value}",
    "mixed_erlang": "mixed Erlang of rate {rate}, with the weights {weights} on the orders 1, 2, ...",
    "phase_type": "phase-type, with the initial probabilities {initial} and sub-generator {rates}",
    "truncated": "{law}, given that it is at least {min}",
    "scipy": "a distribution of scipy.stats",
    "multivariate_phase_type": "multivariate phase-type: a chain starts by {initial} and moves at the "
    "rates {rates}, while each line's claim grows at the rates {rewards}, by phase and line",
    "assaf": "Assaf's multivariate phase-type: a chain starts by {initial} and moves at the rates "
    "{rates}, and each line's claim lasts until it is in that line's phases of {ended}",
    "freund": "Freund's law of shared load: the lines' claims end at the rates {rates}, whose row k "
    "holds once k others have ended",
    "becker_roux": "Becker and Roux's law: the two lines' claims last {shocks} shocks, which come at "
    "the rates {rates}, and at {later_rates} once the other has ended",
    "phase_type_sequence": "a dependent sequence of phase-type claims: the first starts by {initial}, "
    "each moves at the rates {rates}, and a move by {exits} ends it and starts the next",
    "switching_sequence": "a sequence of claims that are regular, {regular}, or severe, {severe}. The "
    "first is regular with probability {first_regular}; the next stays regular with probability "
    "{stay_regular}, and severe with probability {stay_severe}",
    "staged_sequence": "a sequence of claims that pass through stages of rate {rate}, going on with "
    "probability {advance}. The first starts by {initial}, and the next by the row of {restart} for the "
    "stage in which one ended, or by {last_restart} after the last stage",
}
_FAMILIES = {"gaussian": "Gaussian", "clayton": "Clayton", "gumbel": "Gumbel", "fgm": "FGM"}


@dataclass(frozen=True)
class Item:
    """A statement, and those that spell it out."""

    text: str
    parts: Sequence["Item"] = field(default_factory=list)

    def after(self, lead: str) -> "Item":
        return Item(f"{lead}: {self.text}".rstrip(), self.parts)


def capped(items: Sequence[Item]) -> list[Item]:
    more = len(items) - _MOST_LISTED
    return [*items[:_MOST_LISTED], Item(f"and {more:,} more")] if more > 1 else list(items)


def listed(words: Sequence[Any], last: str = " and ") -> str:
    words = [printable(word) for word in words]
    if len(words) > _MOST_LISTED + 1:
        words = [*words[:_MOST_LISTED], f"{len(words) - _MOST_LISTED:,} more"]
    return last.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def spelt(value: Any, most: int = 12) -> str:
    """A number, an expression, a list or a table."""
    if isinstance(value, list):
        more = [f"... {len(value):,} in all"] * (len(value) > most)
        return f"[{', '.join([*(spelt(x, 8) for x in value[:most]), *more])}]"
    if isinstance(value, Mapping):
        if "type" in value:
            return _flattened(law(value, []))
        return ", ".join(f"{printable(key)} {spelt(own)}" for key, own in value.items())
    if isinstance(value, float):
        return f"{value:.12g}"
    return "∞" if value == "inf" else printable(value)


def _flattened(item: Item) -> str:
    return item.text + f" ({'; '.join(map(_flattened, item.parts))})" * bool(item.parts)


def filled(template: str, keys: Mapping[str, Any]) -> str:
    """No key is passed over, so a user's own type is described too."""
    rest = {key: value for key, value in keys.items() if f"{{{key}}}" not in template}
    words = template.format_map({key: spelt(value) for key, value in keys.items()})
    return words + f" ({spelt(rest)})" * bool(rest)


def own_type(name: str, keys: Mapping[str, Any]) -> str:
    return f"of the type “{printable(name)}”" + filled("", keys)


def law(table: Any, lines: Sequence[str]) -> Item:
    """One law, a list of one a line, or a joint law of these lines."""
    if isinstance(table, list):
        pairs = zip(lines or [str(k + 1) for k in range(len(table))], table, strict=False)
        parts = [law(own, [line]).after(printable(line)) for line, own in pairs]
        return parts[0] if len(parts) == 1 else Item("independent between the lines", capped(parts))
    keys = dict(table)
    layer = [f"{words} {spelt(keys.pop(key))}" for key, words in _LAYER.items() if key in keys]
    item = _gross(keys.pop("type", "unnamed"), keys, lines)
    return Item(item.text + f", paid under {listed(layer)}" * bool(layer), item.parts)


def _gross(name: str, keys: dict[str, Any], lines: Sequence[str]) -> Item:
    match name:
        case "mixture":
            pairs = zip(keys["weights"], keys["laws"], strict=True)
            parts = [law(own, lines).after(f"with probability {spelt(w)}") for w, own in pairs]
            return Item("a mixture", capped(parts))
        case "empirical":
            return Item(_resampled(keys["values"]))
        case "marshall_olkin":
            parts = [
                Item(f"on {listed(x['lines'])}: rate {spelt(x['rate'])}") for x in keys["shocks"]
            ]
            words = (
                "Marshall-Olkin: a line's claim is the least of the exponential shocks that hit it"
            )
            return Item(words, capped(parts))
        case "copula":
            family, given = keys.pop("family"), keys.pop("marginals")
            is_list = isinstance(given, list) and len(given) > 1
            parts = (
                list(law(given, lines).parts) if is_list else [law(given, []).after("each line")]
            )
            return Item(filled(f"joined by a {_FAMILIES.get(family, family)} copula", keys), parts)
        case "independent_sequence":
            leads = [f"claim {number}" for number in range(1, len(keys["laws"]) + 1)]
            leads[-1] += " and later ones"
            parts = [law(own, lines).after(x) for x, own in zip(leads, keys["laws"], strict=True)]
            return Item("independent, with a law for each claim number", capped(parts))
    return Item(filled(_LAWS[name], keys) if name in _LAWS else own_type(name, keys))


def _resampled(values: Any) -> str:
    if isinstance(values, list):
        noun = "whole rows" if isinstance(values[0], list) else "values"
        return f"resampled from {len(values):,} {noun}: {spelt(values, 8)}"
    words = f"resampled from {values['rows']:,} rows of data"
    if "file" in values:
        words += f" in the file {printable(values['file'])}"
    if columns := values.get("columns"):
        words += f", column{'s' * (len(columns) > 1)} {listed(columns)}"
    return words


def is_joint(table: Any) -> bool | None:
    """Whether one draw serves all the lines; None for a type that is not built in."""
    if isinstance(table, list):
        return True
    name = table.get("type")
    if name == "mixture":
        return any(kinds := [is_joint(own) for own in table["laws"]]) or (
            None if None in kinds else False
        )
    if name == "empirical":
        values = table["values"]
        if isinstance(values, list):
            return isinstance(values[0], list)
        return len(values["columns"]) > 1 if values.get("columns") else None
    joint = (
        "marshall_olkin",
        "copula",
        "multivariate_phase_type",
        "assaf",
        "freund",
        "becker_roux",
    )
    return name in joint or (False if name in _LAWS else None)
