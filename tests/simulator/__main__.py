"""Tries seeds on every core: `python -m tests.simulator COUNT [FIRST]`. With a count of 1 a failure shows in full."""

import logging
import sys
import traceback
from multiprocessing import Pool

from tests.simulator.control import simulate_control, simulate_held_links
from tests.simulator.restore import simulate_restore
from tests.simulator.run import simulate
from tests.simulator.venues import simulate_links

RUNS = [*[simulate] * 6, simulate_held_links, simulate_links, simulate_control, simulate_restore]
"""A seed's last digit picks one."""


def failure_of(seed):
    logging.disable(logging.ERROR)
    try:
        RUNS[seed % len(RUNS)](seed)
    except Exception as error:
        return f"seed {seed}: {traceback.extract_tb(error.__traceback__)[-1].line} {str(error)[:200]}"
    return None


def main(count=2000, first=0):
    if count == 1:
        RUNS[first % len(RUNS)](first)
        return 0
    failed = 0
    with Pool(maxtasksperchild=20) as pool:
        for failure in filter(None, pool.imap(failure_of, range(first, first + count), 10)):
            print(failure, flush=True)
            failed += 1
    print(f"{count - failed} passed, {failed} failed")
    return min(failed, 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
