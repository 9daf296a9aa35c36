"""The estimator that a study is run with, which `method = "auto"` chooses."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from ruindist.core.arrays import Doubles

SHOCKS = "tilted shocks"  # the purpose of the channel that chooses each event's shock
EVERY_SHOCK = -1


@dataclass(frozen=True)
class Channel:
    """The uniforms of one stream, at the events of one shock, cut into bins.

    The bins are ranges of tails (see `kernels.random.streams`), and 0 is always an edge. In the channel
    `SHOCKS` they are the shocks.
    """

    purpose: str
    shock: int
    edges: tuple[float, ...]  # at which each bin starts
    # Of the bins, by component. The first are the model's own.
    chances: tuple[tuple[float, ...], ...]

    @property
    def ratios(self) -> Doubles:
        """The likelihood ratio of each bin, as [component, bin]."""
        return np.divide(self.chances, self.chances[0])


@dataclass(frozen=True)
class Tilt:
    """A mixture of laws for a path's uniforms. The first component is plain simulation."""

    shares: tuple[float, ...]
    channels: tuple[Channel, ...]

    @property
    def weight_bound(self) -> float:
        return 1 / self.shares[0]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Estimator:
    name: Literal["crude", "importance", "tilted"]
    tilt: Tilt | None = None

    @property
    def is_weighted(self) -> bool:
        return self.name != "crude"

    def attributes(self) -> dict[str, str]:
        """As a result records it."""
        return {"estimator": self.name} | (
            {"tilt": json.dumps(asdict(self.tilt))} if self.tilt else {}
        )

    @classmethod
    def read(cls, attributes: Mapping[str, Any], has_weights: bool) -> "Estimator":
        if "tilt" not in attributes:
            return cls("importance" if has_weights else "crude")
        keys = json.loads(attributes["tilt"])
        channels = (Channel(**{k: _frozen(x) for k, x in own.items()}) for own in keys["channels"])
        return cls("tilted", Tilt(tuple(keys["shares"]), tuple(channels)))
