"""The printed report, which holds each figure against its goal and against the manual.

A goal is what we aim for, and missing it is only reported. The manual says what we have reached,
and falling well below that fails the run.
"""

import math
import re
from pathlib import Path
from typing import Any

MANUAL = Path(__file__).parent.parent / "docs/performance.md"
#: In the manual, a comment after a figure gives its name, as in ``101<!--unrestricted.mean-->``.
_NAMED_FIGURE = re.compile(r"(\d[\d,]*(?:\.\d+)?)\**<!--(\S+?)-->")
#: On a shared machine, a ratio of times can move by up to this factor between runs.
TIME_SLACK = 2.0
#: Memory and accuracy do not depend on the machine's load, and only a little on the seed.
MEMORY_SLACK = 1.5
ACCURACY_SLACK = 1.1


def documented_figures() -> dict[str, float]:
    """The named figures of the manual."""
    found = _NAMED_FIGURE.findall(MANUAL.read_text("utf-8"))
    return {name: float(number.replace(",", "")) for number, name in found}


class Report:
    """Prints rows, and remembers the goals that were missed and the figures that have fallen."""

    def __init__(self) -> None:
        self.missed: list[str] = []
        self.fallen: list[str] = []
        self._documented = documented_figures()

    def row(self, label: Any, note: str = "", **seconds: float) -> None:
        times = "  ".join(f"{name} {1e3 * value:9.2f} ms" for name, value in seconds.items())
        print(f"  {label!s:26} {times}  {note}", flush=True)

    def figure(
        self,
        name: str,
        value: float,
        unit: str = "x",
        *,
        least: float | None = None,
        most: float | None = None,
        slack: float = TIME_SLACK,
        label: str = "",
    ) -> None:
        """Report the manual's figure ``name``, whose goal is either ``least`` or ``most``.

        A figure without a goal has ``least=0`` or ``most=math.inf``, to say which way is better. It
        has fallen if it is worse than the manual's by more than the factor ``slack``.
        """
        documented = self._documented[name]
        if least is not None:
            is_met, has_fallen = value >= least, not value * slack >= documented
        else:
            is_met, has_fallen = value <= (most or math.inf), not value <= documented * slack
        goal = f"at most {most:g}" if least is None else f"at least {least:g}"
        line = f"{name} {label}".strip() + f": {value:.3g}{unit}"
        goal = "none" if least == 0 or most == math.inf else goal + unit
        line += f" (goal {goal}, documented {documented:g}{unit})"
        print(f"  {'met' if is_met else 'missed':7}{line}{'  FALLEN' * has_fallen}", flush=True)
        self.missed += [line] * (not is_met)
        self.fallen += [line] * has_fallen

    def close(self) -> int:
        """Print the summary, and return the exit code."""
        print("\n  ".join(["\nGoals missed:", *(self.missed or ["none"])]))
        print("\n  ".join(["Well below the documented figure:", *(self.fallen or ["none"])]))
        return int(bool(self.fallen))
