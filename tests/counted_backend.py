"""A backend that notes each process it arrives in. Workers import it, so it is no test module."""

import os
from pathlib import Path

from oed_backends._clarabel import Clarabel


class CountedBackend:
    name = "counted"

    def __init__(self, log):
        self.log = Path(log)

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as file:
            print(os.getpid(), file=file)

    def arrivals(self):
        return self.log.read_text().split()

    def unavailable(self):
        return None

    def unsupported(self, program):
        return None

    def solve(self, program, **options):
        return Clarabel().solve(program, **options)
