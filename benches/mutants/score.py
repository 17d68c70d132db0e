"""Gives the two scores of a mutation run, and fails if either is too low."""

import re
import sys
from collections import Counter
from pathlib import Path

# Each score's name, its least value, and the sections of survivors.txt that do not count in it.
SCORES: list[tuple[str, float, tuple[str, ...]]] = [
    ("all hooks", 0.95, ("Equivalent:",)),
    ("three methods", 0.90, ("Equivalent:", "Equivalent through three methods:")),
]


def explained(titles: tuple[str, ...]) -> Counter[str]:
    """The survivors that are listed under these titles."""
    sections = Path(__file__).with_name("survivors.txt").read_text().split("\n## ")
    lines = (line for text in sections if text.startswith(titles) for line in text.splitlines()[1:])
    return Counter(line for line in lines if line and not line.startswith("#"))


def share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / max(whole, 1):.1%})"


def main(results: Path) -> int:
    rows = [line.split("\t") for line in results.read_text().splitlines()]
    is_low = False
    for column, (title, least, equivalent) in enumerate(SCORES):
        counts = Counter(row[column] for row in rows)
        # Without the line and column, which move.
        names = (re.sub(r"^src/(\S+?):\d+:\d+:", r"\1:", row[2]) for row in rows if row[column] == "missed")
        missed = Counter(names) - explained(equivalent)
        # A hang is a finding, so a time-out is the harness's own failure and counts against it.
        caught, failures = counts["caught"], counts["timeout"] + counts["error"]
        compiling, changing = len(rows) - counts["unviable"], caught + failures + missed.total()
        print(f"\nWith {title}:", *(f"  missed {name}" for name in sorted(missed.elements())), sep="\n")
        print(
            f"Of {len(rows)} mutants, {counts['unviable']} do not compile, {counts['unreachable']} are out "
            f"of reach and {counts['missed'] - missed.total()} are equivalent. The harness failed on {failures}.",
            f"Caught of all that compile: {share(caught, compiling)}",
            f"Caught of those within reach: {share(caught, compiling - counts['unreachable'])}",
            f"Caught of those that change behaviour: {share(caught, changing)}",
            sep="\n",
        )
        is_low |= caught < least * changing
    return int(is_low)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
