"""Scores a mutation run against survivors.txt, and fails below 95%."""

import re
import sys
from collections import Counter
from pathlib import Path

GOAL: float = 0.95


def mutants(results: Path, outcome: str) -> list[str]:
    """Each as `file: change`, without the line and column, which move."""
    lists = sorted(results.glob(f"*/mutants.out/{outcome}.txt"))
    lines = (line for path in lists for line in path.read_text().splitlines())
    return [re.sub(r"^src/(\S+?):\d+:\d+:", r"\1:", line) for line in lines]


def explained() -> Counter[str]:
    """The survivors that are listed as equivalent."""
    text = Path(__file__).with_name("survivors.txt").read_text()
    equivalent = text.split("\n## Not equivalent")[0]
    return Counter(line for line in equivalent.splitlines() if line and not line.startswith("#"))


def main(results: Path) -> int:
    caught, timeouts = len(mutants(results, "caught")), len(mutants(results, "timeout"))
    survivors = Counter(mutants(results, "missed"))
    missed = survivors - explained()
    # A hang is a finding, so a time-out is the harness's own failure and counts against it.
    changing = caught + timeouts + missed.total()
    for mutant in missed.elements():
        print("missed:", mutant)
    print(
        f"{caught} of {changing} mutants that change behaviour were caught: {caught / changing:.1%}. "
        f"{survivors.total() - missed.total()} more are equivalent, {timeouts} timed out, "
        f"and {len(mutants(results, 'unviable'))} did not compile."
    )
    return int(caught / changing < GOAL)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
