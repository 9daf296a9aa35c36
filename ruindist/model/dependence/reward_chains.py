"""Joint laws whose claims are what one Markov chain earns for each line."""

import itertools

import numpy as np

from ruindist.core import limits
from ruindist.model.dependence.base import JointLaw, Lines
from ruindist.model.dependence.marshall_olkin import MarshallOlkin
from ruindist.model.dependence.multivariate_phase_type import RewardedChain, chain_of
from ruindist.model.dependence.phase_walks import Chain


def reward_chain(claims: JointLaw, lines: Lines, wanted: list[str]) -> Chain | None:
    """The chain that earns the claims of the `wanted` lines, before any layers, if there is one
    within the limit on phases."""
    if isinstance(claims, RewardedChain):
        chain = claims.chain()
        columns = [list(lines).index(line) for line in wanted]
        return Chain(chain.initial, chain.rates, chain.exits, chain.rewards[:, columns])
    if not isinstance(claims, MarshallOlkin):
        return None
    shocks, running = claims.rates(), [frozenset(wanted)]
    for alive in running:  # which grows as it is read
        for rest in (alive - hit for hit in shocks):
            running += [rest] * (bool(rest) and rest not in running)
        if len(running) > limits.PHASES:
            return None
    number, rates = {alive: k for k, alive in enumerate(running)}, np.zeros((len(running),) * 2)
    for alive, (hit, rate) in itertools.product(running, shocks.items()):
        if alive & hit:
            rates[number[alive], number[alive]] -= rate
            if alive - hit:
                rates[number[alive], number[alive - hit]] += rate
    rewards = np.array([[line in alive for line in wanted] for alive in running], float)
    return chain_of(np.eye(len(running))[0].tolist(), rates, rewards)
