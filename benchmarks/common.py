"""What the topics share."""

import argparse
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(_cell(value) for value in row)} |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def shared_folder() -> Path | None:
    """The folder of real data sets, where HYBRID_CALIB_SHARED names one."""
    folder = os.environ.get("HYBRID_CALIB_SHARED")
    if not folder:
        print("\nHYBRID_CALIB_SHARED is unset, so the real data sets are left out.")
    return Path(folder) if folder else None


def best_seconds(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def main(run: Callable[[bool], None]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--full", action="store_true", help="the sizes behind docs/benchmarks.md; slow")
    run(parser.parse_args().full)
