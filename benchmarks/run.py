"""Run each benchmark job beside its peer and print a Markdown table: ``run.py [JOB ...]``."""

import importlib
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import Row


def run_job(name: str) -> tuple[list[Row], float]:
    rows = importlib.import_module(f"jobs.{name}").run()
    return rows, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from gnuradio.quantest import _kernels

    every_job = sorted(path.stem for path in (Path(__file__).parent / "jobs").glob("[a-z]*.py"))
    print(f"SIMD target {_kernels.simd_targets()[0]}, {os.cpu_count()} cores\n")
    print("| job | ours | peer | ratio | target | CPU s | peak MB |\n" + "|---" * 7 + "|")
    for name in sys.argv[1:] or every_job:
        # A process for each job, so that the peak memory (the peer's included) is that job's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows, peak_mb = process.submit(run_job, name).result()
        for row in rows:
            target = f"{'at most ' * row.at_most}{row.target:g}{'' if row.met else ' (missed)'}"
            cells = row.job, row.ours, row.peer, f"{row.ratio:.3g}", target, f"{row.cpu_s:.2g}"
            print("| " + " | ".join(cells) + f" | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
