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


class Rates:
    """The seconds that one unit of each kind of work takes. `call` is paid once.

    `python tests/benchmarks/costs.py` refits all the project's rates on an idle machine.
    """

    def __init__(self, **per_unit: float) -> None:
        self._per_unit = per_unit

    def seconds(self, **amounts: float) -> float:
        """The time for these amounts of work, which must name each kind but `call`."""
        amounts["call"] = 1.0
        return sum(rate * amounts[kind] for kind, rate in self._per_unit.items())
