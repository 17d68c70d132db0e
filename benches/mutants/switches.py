"""Puts many mutants into one source, each behind a switch, so that one build serves them all."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Mutant:
    number: int
    name: str
    file: str
    # The whole file with this mutant in it.
    lines: list[str]
    function_name: str
    # The indexes of its function's first and last line in the original, if it is in one.
    function: tuple[int, int] | None

    @classmethod
    def from_entry(cls, number: int, entry: dict[str, Any]) -> "Mutant":
        """From an entry of `cargo mutants --list --json`."""
        lines = patched(Path(entry["file"]).read_text().splitlines(keepends=True), entry["diff"])
        function = entry["function"] or {}
        span = function.get("span")
        place = span and (span["start"]["line"] - 1, span["end"]["line"] - 1)
        return cls(number, entry["name"], entry["file"], lines, function.get("function_name", ""), place)


def patched(original: list[str], diff: str) -> list[str]:
    lines: list[str] = []
    read = 0
    for line in diff.splitlines(keepends=True)[2:]:
        if hunk := re.match(r"@@ -(\d+)", line):
            lines += original[read : int(hunk[1]) - 1]
            read = int(hunk[1]) - 1
        else:
            lines += [line[1:]] if line[0] in " +" else []
            read += line[0] in " -"
    return lines + original[read:]


def body_start(lines: list[str], first: int) -> int:
    """The index of the first line of the body, as rustfmt lays a function out."""
    signature = next(at for at in range(first, len(lines)) if re.match(r"[^/]*\bfn ", lines[at]))
    return next(at for at in range(signature, len(lines)) if lines[at].rstrip().endswith("{")) + 1


def with_switches(mutants: list[Mutant]) -> tuple[dict[str, str], dict[tuple[str, int], list[int]]]:
    """The new text of each file, and the mutants to blame for an error in each line."""
    functions: dict[str, dict[tuple[int, int], list[Mutant]]] = defaultdict(lambda: defaultdict(list))
    for mutant in mutants:
        assert mutant.function
        functions[mutant.file][mutant.function].append(mutant)
    files, owners = {}, {}
    for file, by_function in functions.items():
        original = Path(file).read_text().splitlines(keepends=True)
        marked: list[tuple[str, list[int]]] = [(line, []) for line in original]
        for (first, last), group in sorted(by_function.items(), reverse=True):
            start = body_start(original, first)
            everyone = [mutant.number for mutant in group]
            marked[first : last + 1] = [(line, everyone) for line, _ in marked[first : last + 1]]
            for mutant in group:
                body = mutant.lines[start : last + len(mutant.lines) - len(original)]
                switch = [f"if crate::judge::is_mutant({mutant.number}) {{ return {{\n", *body, "}; }\n"]
                marked[start:start] = [(line, [mutant.number]) for line in switch]
        files[file] = "".join(line for line, _ in marked)
        owners |= {(file, at): numbers for at, (_, numbers) in enumerate(marked, 1)}
    return files, owners
