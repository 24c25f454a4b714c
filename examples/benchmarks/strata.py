"""Split-split plots, beside pyoptex, as split_plots.py compares them. See docs/performance.md.

python examples/benchmarks/strata.py [--peers-python OTHER/bin/python] [--starts N]

Times are those of the processor, on one thread.
"""

import os
import time

from harness import ONE_THREAD

os.environ |= ONE_THREAD

from split_plots import Problem, main

PROBLEMS = {
    "Interactions, 2 + 1 + 3 factors, 8 × 2 × 2 runs": Problem("tfi", (2, 1, 3), (8, 2, 2), (1, 1)),
    "Quadratic, 1 + 2 + 2 factors, 6 × 3 × 3 runs": Problem("quad", (1, 2, 2), (6, 3, 3), (1, 0.5)),
    "Main effects, 1 + 1 + 12 factors, 6 × 2 × 2 runs": Problem(
        "lin", (1, 1, 12), (6, 2, 2), (1, 1)
    ),
    "Quadratic, 2 + 2 + 3 factors, 10 × 3 × 3 runs": Problem("quad", (2, 2, 3), (10, 3, 3), (1, 1)),
}

if __name__ == "__main__":
    main(__doc__, PROBLEMS, time.process_time)
