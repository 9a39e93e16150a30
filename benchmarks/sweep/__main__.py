import argparse
import pickle
import sys
import traceback
from functools import partial
from itertools import count, islice
from multiprocessing import Pool
from pathlib import Path

import benchmarks.sweep
from benchmarks.sweep.cases import file_case, observed_case, standing_case, study_case
from benchmarks.sweep.files import run_file
from benchmarks.sweep.observed import run_observed
from benchmarks.sweep.report import show, show_standing
from benchmarks.sweep.running import run_study
from benchmarks.sweep.standing import run_standing


def tried(run, case):
    """One case that fails must not cost the half hour of all the others."""
    try:
        return run(case)
    except Exception:
        print(f"FAILED: {case}\n{traceback.format_exc()}", flush=True)
        return None


def main():
    parser = argparse.ArgumentParser(description=benchmarks.sweep.__doc__)
    parser.add_argument("--studies", type=int, default=5000)
    parser.add_argument("--files", type=int, default=5000)
    parser.add_argument("--standing", type=int, default=60, help="studies of many small windows")
    parser.add_argument("--windows", type=int, default=400, help="in each of those")
    parser.add_argument("--observed", type=int, default=400, help="observers of seven windows each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="keep the cases that have all these tags")
    parser.add_argument("--pairs", action="store_true", help="print every pair of options, not only those amiss")
    parser.add_argument("--keep", type=Path, help="pickle each case and its result here, for a closer look")
    parser.add_argument("--processes", type=int, help="default: one per core")
    arguments, kept = parser.parse_args(), []
    wanted = set(filter(None, arguments.only.split(",")))
    kinds = (
        ("Studies", study_case, run_study, show, arguments.studies),
        ("Files", file_case, run_file, show, arguments.files),
        (
            "Standing studies",
            partial(standing_case, windows=arguments.windows),
            run_standing,
            show_standing,
            arguments.standing,
        ),
        ("Observers with windows", observed_case, run_observed, show_standing, arguments.observed),
    )
    with Pool(arguments.processes) as pool:
        for title, draw, run, report, number in kinds:
            drawn = map(partial(draw, arguments.seed), islice(count(), 1000 * number))
            if cases := [*islice((case for case in drawn if wanted <= {*case.tags}), number)]:
                results = pool.map(partial(tried, run), cases, 1)
                kept += zip(cases, results, strict=True)
                if arguments.keep:
                    arguments.keep.write_bytes(pickle.dumps(kept))
                report(title, [*filter(None, results)], arguments.pairs)
    if failed := sum(result is None for _, result in kept):
        sys.exit(f"{failed} cases failed.")


if __name__ == "__main__":
    main()
