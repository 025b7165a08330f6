"""Run the benchmarks, each topic in a process of its own so that none sees another's memory or threads."""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
TOPICS = {
    path.stem: f"benchmarks.{path.parent.name}.{path.stem}"
    for path in sorted(FOLDER.glob("*/*.py"))
    if "\ndef run(full" in path.read_text()
}

parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
parser.add_argument("topics", nargs="*", help=f"all by default: {', '.join(TOPICS)}")
parser.add_argument("--full", action="store_true", help="the sizes behind docs/benchmarks.md; slow")
args = parser.parse_args()
for unknown in set(args.topics) - set(TOPICS):
    parser.error(f"there is no topic {unknown!r}; choose from {', '.join(TOPICS)}")
failed = []
for topic in args.topics or TOPICS:
    print(f"\n## {topic}", flush=True)
    command = [sys.executable, "-m", TOPICS[topic], *["--full"] * args.full]
    if subprocess.run(command, cwd=FOLDER.parent).returncode:
        failed.append(topic)
sys.exit(f"these topics failed: {', '.join(failed)}" if failed else 0)
