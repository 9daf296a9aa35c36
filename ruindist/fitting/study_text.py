"""A fitted study as a commented file."""

from collections.abc import Sequence

from ruindist.fitting import descriptions
from ruindist.fitting.bootstrap import Bootstrap
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.families import Table
from ruindist.fitting.proposals import RAREST, Proposal
from ruindist.fitting.study_tables import WITH, WITHOUT, Tables
from ruindist.fitting.toml_text import comment, entries, entry

_NO_REPLICATES = "replicates = 0  # They would split each draw's few paths, which is slow."


def study_text(
    opening: Sequence[str],
    estimates: Estimates,
    proposal: Proposal,
    tables: Tables,
    bootstrap: Bootstrap | None,
) -> str:
    """Return the file's text. Many rows of claims or draws may follow the model, so it comes late."""
    model = tables.model
    income: Table = {key: model[key] for key in ("loading", "premium") if key in model}
    parts = [
        _comments(opening),
        [
            "[ruin]",
            *comment(f"Each line gets each capital. At the last, ruin is rarer than {RAREST:g}."),
            *entry("capital", proposal.capital),
            f"horizon = {proposal.horizon}  # years",
        ],
        ["[run]", f"paths = {proposal.paths:_}", "seed = 1", *[_NO_REPLICATES] * bool(bootstrap)],
        *_factors(estimates, tables),
        [
            "[model]",
            *entry("lines", model["lines"]),
            *comment(descriptions.income(estimates)),
            *entries(income),
            *_comments(descriptions.inflation(estimates)),
            *entries({key: model[key] for key in ("inflation",) if key in model}),
        ],
        *_sizes(estimates, model.get("claims"), is_list=True),
        *_arrivals(estimates, model["arrivals"]),
        *_sizes(estimates, model.get("claims"), is_list=False),
        *(_cases(estimates, tables, bootstrap) if bootstrap else ()),
    ]
    return "\n\n".join("\n".join(part) for part in parts) + "\n"


def _comments(sentences: Sequence[str]) -> list[str]:
    return [row for sentence in sentences for row in comment(sentence) or ["#"]]


def _commented(table: str) -> list[str]:
    return [f"# {row}" for row in table.splitlines()]


def _sizes(
    estimates: Estimates, claims: Table | list[Table] | None, is_list: bool
) -> list[list[str]]:
    """Return the section on claims if `is_list` matches their form, and otherwise nothing.

    A list of laws is a key of [model], so it must come before the tables under that.
    """
    if claims is None or isinstance(claims, list) != is_list:
        return []
    words = _comments([*descriptions.sizes(estimates), *descriptions.policy_terms(estimates)])
    for table in descriptions.ranking_tables(estimates):
        words += ["#", *_commented(table)]
    if isinstance(claims, list):
        return [words + entry("claims", claims)]
    if "file" in claims:
        words += comment("Keep this file beside the study. Its columns are the lines, in order.")
    return [[*words, "[model.claims]", *entries(claims)]]


def _arrivals(estimates: Estimates, arrivals: Table) -> list[list[str]]:
    words, shocks = _commented(descriptions.rates_table(estimates)), arrivals.get("shocks", [])
    if not shocks and len(estimates.rates) > 1:
        words += comment("Each event draws a row of claims, with 0 for a line that it spares.")
    if any("claims" in shock for shock in shocks):
        words += _comments([*descriptions.sizes(estimates), *descriptions.policy_terms(estimates)])
    return _arrivals_tables("model", arrivals, words)


def _arrivals_tables(owner: str, arrivals: Table, words: list[str]) -> list[list[str]]:
    shocks = arrivals.get("shocks", [])
    if not any("claims" in shock for shock in shocks):
        return [[*words, f"[{owner}.arrivals]", *entries(arrivals)]]
    parts = [[*words, f"[{owner}.arrivals]", *entry("type", arrivals["type"])]]
    for shock in shocks:
        keys = {key: shock[key] for key in ("lines", "rate")}
        keys |= {f"claims.{key}": value for key, value in shock["claims"].items()}
        parts.append([f"[[{owner}.arrivals.shocks]]", *entries(keys)])
    return parts


def _factors(estimates: Estimates, tables: Tables) -> list[list[str]]:
    rows = _comments(descriptions.overdispersion(estimates))
    for name, table in tables.random.items():
        rows += [f"[random.{name}]", *entries(table)] if "law" in table else []
    return [rows] if rows else []


def _cases(estimates: Estimates, tables: Tables, bootstrap: Bootstrap) -> list[list[str]]:
    words = [
        *descriptions.uncertainty(estimates, bootstrap),
        "A `loading` would give them different premiums, so keep to `premium`.",
        "`ruindist capital` on this file shows the capital of both cases.",
    ]
    keys = dict(tables.cases[WITH])
    arrivals, claims = keys.pop("arrivals"), keys.get("claims")
    own = (
        [[f"[cases.{WITH}.claims]", *entries(keys.pop("claims"))]]
        if isinstance(claims, dict)
        else []
    )
    return [
        [*_comments(words), "[compare]", *entry("baseline", {"case": WITHOUT})],
        [f"[cases.{WITHOUT}]"],
        [
            *comment(
                "These keys replace those of [model], so a change to one of them is needed in both."
            ),
            f"[cases.{WITH}]",
            *entries(keys),
        ],
        *_arrivals_tables(f"cases.{WITH}", arrivals, []),
        *own,
        [
            *_commented(descriptions.draws_table(tables)),
            "[random.fit]",
            *entries(tables.random["fit"]),
        ],
    ]
