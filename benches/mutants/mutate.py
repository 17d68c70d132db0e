"""Judges each mutant of the copy in the current folder twice, and writes results.tsv."""

import json
import os
import random
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from switches import Mutant, with_switches

HERE = Path(__file__).parent
TIMEOUT = 600
JOBS = int(os.environ.get("JOBS", os.cpu_count() or 1))

# The allocators that use each file.
USERS: dict[str, list[str]] = {
    r"pool/|hole_list/|raw\.rs": ["hole-list", "best-fit", "slab-heap"],
    r"best_fit/": ["best-fit"],
    r"buddy/": ["buddy"],
    r"slab/|block_stack\.rs": ["slab", "slab-heap"],
    r"slab_heap/": ["slab-heap"],
    r"frames/(table|bitmap|region)\.rs": ["frames"],
}


def patterns(name: str) -> str:
    lines = (HERE / name).read_text().splitlines()
    return "|".join(line for line in lines if line and not line.startswith("#"))


def users(file: str) -> list[str]:
    return next((names for path, names in USERS.items() if re.match(f"src/({path})", file)), [])


def listed() -> list[Mutant]:
    command = ["cargo", "mutants", "--list", "--json", "--exclude-re", patterns("excluded.txt")]
    entries = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    entries = sorted((entry for entry in entries if users(entry["file"])), key=lambda e: e["name"])
    return [Mutant.from_entry(number, entry) for number, entry in enumerate(entries, 1)]


def build(files: dict[str, str], program: str) -> list[tuple[str, int]]:
    """Builds `program` with these texts in place of the files, or gives the lines with errors."""
    originals = {file: Path(file).read_text() for file in files}
    try:
        for file, text in files.items():
            Path(file).write_text(text)
        command = ["cargo", "build", "--quiet", "--message-format=json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    finally:
        for file, text in originals.items():
            Path(file).write_text(text)
    news = [json.loads(line) for line in done.stdout.splitlines()]
    if done.returncode == 0:
        # Not copied by this process, whose other threads' children would inherit the open file.
        built = next(item["executable"] for item in news if item.get("executable"))
        subprocess.run(["cp", built, f"programs/{program}"], check=True)
        return []
    errors = [item["message"] for item in news if item.get("message", {}).get("level") == "error"]
    spans = [span for error in errors for span in error["spans"] if span["is_primary"]]
    return [(span["file_name"], span["line_start"]) for span in spans] or sys.exit(done.stderr)


def build_together(mutants: list[Mutant]) -> set[int]:
    """Builds one program with as many of the mutants as compile in it, and gives their numbers."""
    mutants = [mutant for mutant in mutants if mutant.function]
    while True:
        files, owners = with_switches(mutants)
        errors = build(files, "together")
        if not errors:
            return {mutant.number for mutant in mutants}
        at_fault = {number for place in errors for number in owners.get(place, [])}
        if not at_fault:
            sys.exit(f"the copy does not compile, at {errors}")
        mutants = [mutant for mutant in mutants if mutant.number not in at_fault]


def judge(program: str, arguments: list[str], **switches: str) -> str:
    command = [f"programs/{program}", *arguments]
    environment = {**os.environ, **switches, "RUST_BACKTRACE": "0"}
    try:
        done = subprocess.run(command, env=environment, timeout=TIMEOUT, capture_output=True, check=False)
    except subprocess.TimeoutExpired:
        return "timeout"
    # Only a finding counts, not an error of the harness.
    return "missed" if done.returncode == 0 else "caught" if b"caught: " in done.stderr else "error"


def profiled(name: str, out_of_reach: set[int]) -> str:
    """The contract of an allocator without a mutant, once that has proved clean both ways."""
    contract = subprocess.check_output(["programs/together", "profile", name], text=True).strip()
    print(f"{name}: {contract}", flush=True)
    if judge("together", ["hooks", name]) != "missed":
        sys.exit(f"{name} is not clean without a mutant")
    forbidden = " ".join(map(str, out_of_reach))
    if judge("together", ["bare", name, contract], FORBIDDEN=forbidden) != "missed":
        sys.exit(f"{name} breaks its profile, or its three methods enter a function of out_of_reach.txt")
    return contract


def main(sample: int | None) -> None:
    mutants = listed()
    random.Random(1).shuffle(mutants)
    mutants = sorted(mutants[:sample], key=lambda mutant: mutant.number)
    together = build_together(mutants)
    unreached = re.compile(patterns("out_of_reach.txt"))
    out_of_reach = {mutant.number for mutant in mutants if unreached.search(f" {mutant.function_name}")}

    with ThreadPoolExecutor(JOBS) as pool, Path("results.tsv").open("w", buffering=1) as results:
        allocators = sorted({name for names in USERS.values() for name in names})
        contracts = dict(zip(allocators, pool.map(lambda name: profiled(name, out_of_reach), allocators)))

        def record(mutant: Mutant, program: str | None) -> None:
            hooks = bare = "unviable"
            if program:
                names, number = users(mutant.file), str(mutant.number)
                hooks, bare = judge(program, ["hooks", *names], MUTANT=number), "unreachable"
                if mutant.number not in out_of_reach:
                    pairs = [word for name in names for word in (name, contracts[name])]
                    bare = judge(program, ["bare", *pairs], MUTANT=number)
            results.write(f"{hooks}\t{bare}\t{mutant.name}\t{mutant.number}\n")

        jobs = [pool.submit(record, mutant, "together") for mutant in mutants if mutant.number in together]
        for mutant in (mutant for mutant in mutants if mutant.number not in together):
            errors = build({mutant.file: "".join(mutant.lines)}, str(mutant.number))
            jobs.append(pool.submit(record, mutant, None if errors else str(mutant.number)))
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else None)
