"""A script that stores in a HEC-DSS file the `hecdss` objects that its parent process sends it.

The native library crashes when a write fails, as on a full disk, so it gets a process of its own.
"""

import pickle
import sys


def store(path: str) -> int:
    from hecdss import HecDss

    HecDss.set_global_debug_level(0)
    with HecDss(path) as file:
        while (item := pickle.load(sys.stdin.buffer)) is not None:
            if file.put(item):
                return 1
    return 0


if __name__ == "__main__":
    sys.exit(store(sys.argv[1]))
