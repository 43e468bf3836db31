"""How often clean catalogs get a warning: `python -m tests.selection.false_alarms 3000`."""

import sys
from collections import Counter

import quakejax as qj
from tests.selection.catalogs import varied


def count_alarms(seeds):
    counts = Counter()
    for seed in seeds:
        catalog, truth = varied(seed)
        if len(catalog) < 20:
            continue
        kind = "clustered" if seed % 3 else "Poisson"
        default, given = qj.select(catalog), qj.select(catalog, **truth)
        counts[kind, "catalogs"] += 1
        counts[kind, "warned, with the defaults"] += bool(default.warnings)
        counts[kind, "warned, with the true mc and period"] += bool(given.warnings)
        counts[kind, "mc raised"] += bool(default.mc > 3.05)
        counts[kind, "start moved"] += bool(default.complete_from > catalog.time[0])
    return counts


if __name__ == "__main__":
    for label, count in sorted(count_alarms(range(int(sys.argv[1]))).items()):
        print(*label, count, sep="\t")
