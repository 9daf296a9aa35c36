"""A law and a scheme of arrivals that ruindist does not have."""

from typing import ClassVar

import numpy as np

import ruindist as rd
from ruindist import extending as ext
from ruindist.extending import WIDTH, Batch, Doubles, load, store


class LogLogistic(ext.InvertedLaw):
    """Survival 1 / (1 + (x / scale) ** shape)."""

    type: ClassVar[str] = "log_logistic"
    shape: ext.Positive
    scale: ext.Positive

    def cdf(self, x):
        return 1 / (1 + (self.scale / x) ** self.shape)

    def sf(self, x):
        return 1 / (1 + (x / self.scale) ** self.shape)

    def expectation(self):
        angle = np.pi / self.shape
        return self.scale * angle / np.sin(angle) if self.shape > 1 else np.inf


@ext.Kernel
def smoothed(batch: Batch, memory: float, fresh: Doubles, last: Doubles, out: Doubles) -> None:
    wait = load(last, batch.lane)
    for at in range(0, batch.size, WIDTH):
        wait = memory * wait + (1 - memory) * load(fresh, at)
        store(out, at, wait)
    store(last, batch.lane, wait)


class Sticky(ext.Arrivals):
    """Each wait is partly the one before, and partly a fresh exponential."""

    type: ClassVar[str] = "sticky"
    rate: ext.Positive
    memory: ext.NonNegative

    def frequencies(self):
        return np.array([self.rate])

    def draw(self, program):
        fresh = ext.as_doubles(program, ext.draw(program, ext.WAIT_STREAM, rd.Exponential(mean=1)))
        waits = program.tile(smoothed, self.memory, fresh, ext.NewRow(1.0))
        return ext.Events(ext.Amounts(waits, 1 / self.rate))
