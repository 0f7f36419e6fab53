"""Print the table of speeds. Arguments choose among its parts: chain, kernels, formulas, events, graphs."""

import importlib
import sys

from timing import HEAD, ROUNDS

from flowcore.kernel import AVX2

if __name__ == "__main__":
    print(f"M/s: million channel-samples a second. Median of {ROUNDS} rounds, {'AVX2' if AVX2 else 'portable'} path.\n")
    print(HEAD)
    for part in sys.argv[1:] or ("chain", "kernels", "formulas", "events", "graphs"):
        importlib.import_module(f"speed_{part}").rows()
