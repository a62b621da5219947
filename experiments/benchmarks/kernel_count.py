"""What one iteration asks of a GPU, read from a compiled program's HLO text."""

import re
from typing import NamedTuple

# These only name buffers or order the work.
_NO_LAUNCH = re.compile(
    r"parameter|constant|tuple|get-tuple-element|bitcast|after-all|opt-barrier|add-dependency"
    r"|\w+-done"
)


class Count(NamedTuple):
    """Kernel launches and waits for the host. `each_pass` is what a pass of its open loops adds.

    An open loop is one whose length the compiler does not know. It counts as tested and skipped.
    """

    kernels: int = 0
    syncs: int = 0
    each_pass: int = 0

    def plus(self, other: "Count", times: int = 1) -> "Count":
        return Count(*(own + times * more for own, more in zip(self, other, strict=True)))


class Program:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, list[tuple[str, str]]] = {}
        for head, body in re.findall(r"(?ms)^((?:ENTRY )?%\S+) [^\n]*\{\n(.*?)^\}", text):
            name = "ENTRY" if head.startswith("ENTRY") else head[1:]
            self.computations[name] = re.findall(r"(?m)^.*? = .*? ([a-z][a-z-]*)\((.*)$", body)

    def iteration(self) -> Count:
        """One pass of the main loop: of the outermost loops, the last with a known length."""
        loops = [rest for operation, rest in self.computations["ENTRY"] if operation == "while"]
        main = [rest for rest in loops if _trips(rest)][-1]
        return self.count(_named(main, "body"))

    def count(self, computation: str = "ENTRY") -> Count:
        total = Count()
        for operation, rest in self.computations[computation]:
            if operation == "while" and _trips(rest):
                total = total.plus(self.count(_named(rest, "body")), _trips(rest))
            elif operation == "while":
                body, test = (self.count(_named(rest, part)) for part in ("body", "condition"))
                total = total.plus(test).plus(Count(0, 1, body.kernels + test.kernels))
            elif operation == "call":
                total = total.plus(self.count(_named(rest, "to_apply")))
            elif operation == "conditional" or "callback" in rest.partition("metadata")[0]:
                total = total.plus(Count(syncs=1))
            elif not _NO_LAUNCH.fullmatch(operation):
                total = total.plus(Count(kernels=1))
        return total


def _named(instruction: str, role: str) -> str:
    return re.findall(rf"\b{role}=%([\w.-]+)", instruction)[0]


def _trips(loop: str) -> int:
    """The length of a counted loop, or 0 for an open one."""
    return sum(map(int, re.findall(r'"known_trip_count":\{"n":"(\d+)"', loop)))
