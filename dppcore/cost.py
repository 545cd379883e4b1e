"""Estimates of time and memory, from which `method="auto"` chooses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """An estimate from a formula, never from a clock, so that choices are repeatable.

    Attributes:
        seconds: Time on a core that multiplies matrices at about 35 GFLOP/s.
        memory: Peak bytes.
    """

    seconds: float
    memory: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)
