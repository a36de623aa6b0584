#!/usr/bin/env python3
"""Runs the long simulator campaigns and rewrites the measured results in docs/simulator.md.

Fails, and leaves the page alone, if a correct protocol raises an alarm, a bug is caught in under
0.5% of seeds, or a divergence goes unflagged. It writes the page and then fails if a late monitor
called a divergence safe, or a correct replica was a culprit.
"""

import argparse
import json
import subprocess
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[2] / "docs" / "simulator.md"
BEGIN = "<!-- Begin: written by integrations/sim/measure.py -->\n"
END = "<!-- End: written by integrations/sim/measure.py -->\n"
PROTOCOLS = (
    "paxos multi-paxos cheap-paxos stoppable-paxos flexible-paxos fast-paxos "
    "raft zab pbft hotstuff chained-hotstuff tendermint"
).split() + [f"chained-hotstuff --variant {name}" for name in ("heights", "jolteon")]
BUG_HEADER = "Bug, Acted, Diverged, Flagged, Named (alone), Usual first rule"
FALSE_SAFE = "**safe**"
MISNAMED = "**wrongly**"
COUNTED = ["events", "leader_changes", "forks", "ghosts", "commits"]


def run_sim(program: str, *arguments: str) -> str:
    done = subprocess.run([program, "sim", *arguments], capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1, 3):
        sys.exit(f"qtree sim {' '.join(arguments)} exited with {done.returncode}: {done.stderr}")
    return done.stdout


def campaign(program: str, protocol: str, seeds: int, *arguments: str) -> dict[str, Any]:
    print(protocol, *arguments, file=sys.stderr)
    flags = ["--protocol", *protocol.split(), "--seeds", str(seeds), "--format", "json"]
    report = json.loads(run_sim(program, *flags, *arguments))
    return {**report["simulation"], "events": report["events"]}


def list_bugs(program: str, protocol: str) -> list[str]:
    lines = run_sim(program, "--protocol", *protocol.split(), "--list-bugs").splitlines()
    return [line.split()[0] for line in lines]


def correct_totals(program: str, protocol: str, seeds: int) -> Counter[str]:
    runs = [
        campaign(program, protocol, seeds),
        campaign(program, protocol, seeds, "--drop", "30"),
        campaign(program, protocol, seeds, "--attach-late"),
    ]
    for result in runs:
        if result["flagged"] or result["diverged"]:
            sys.exit(f"correct {protocol} was flagged or diverged: {result}")
    return Counter(runs[0]["stats"], events=runs[0]["events"])


def bug_row(program: str, protocol: str, bug: str, seeds: int, totals: Counter[str]) -> list[str]:
    core, v1, full, late = (
        campaign(program, protocol, seeds, "--bug", bug, *view)
        for view in (["--events", "core"], ["--events", "v1"], [], ["--attach-late"])
    )
    if full["flagged"] * 200 < seeds or full["diverged_unflagged"]:
        sys.exit(f"{bug} in {protocol} is missed too often: {full}")
    totals.update(
        diverged=full["diverged"],
        alarm_came_first=full["alarm_came_first"],
        late=late["diverged"],
        late_flagged=late["diverged"] - late["diverged_unflagged"],
        late_safe=late["diverged_safe"],
    )
    misnamed = f", {full['misnamed']} {MISNAMED}" if full["misnamed"] else ""
    alarms = full["first_alarms"]
    acted = full["acted"]
    named = percent(full["named"], acted)
    if full["named_alone"] != full["named"]:
        named += f" ({percent(full['named_alone'], acted)})"
    return [
        f"`{bug}`",
        str(acted),
        percent(full["diverged"], acted),
        ", ".join(percent(result["acted_flagged"], acted) for result in (core, v1, full)),
        named + misnamed,
        f"`{max(alarms, key=alarms.get)}`",
    ]


def percent(part: int, whole: int) -> str:
    return f"{part / whole:.1%}".replace(".0%", "%")


def table(header: str, alignment: str, rows: list[list[str]]) -> str:
    rule = ["---:" if side == "r" else "---" for side in alignment]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header.split(", "), rule, *rows])


def results(totals: Counter[str], rows: list[list[str]], seeds: int, bug_seeds: int) -> str:
    counts = ", ".join(f"{totals[name]:,} {name.replace('_', ' ')}" for name in COUNTED)
    correct = (
        f"Seeds 1 to {seeds:,} of each protocol and variant raised no alarm: with every event, "
        f"with `--drop 30`, or with `--attach-late`. They had {counts}."
    )
    missed = f" It called {totals['late_safe']:,} {FALSE_SAFE}." if totals["late_safe"] else ""
    bugs = (
        f"Seeds 1 to {bug_seeds:,} of each. With all events, each of the {totals['diverged']:,} "
        f"runs that diverged was flagged, {totals['alarm_came_first']:,} of them in an earlier "
        "step than the conflicting decision. A late monitor saw both decisions in "
        f"{totals['late']:,} runs, and flagged {totals['late_flagged']:,}.{missed}"
    )
    paragraphs = ["### Correct protocols", correct, "### Bugs", bugs]
    text = "".join(f"{textwrap.fill(each, 100, break_on_hyphens=False)}\n\n" for each in paragraphs)
    return text + table(BUG_HEADER, "lrrrrl", rows)


def measure(program: str, seeds: int, bug_seeds: int) -> str:
    totals: Counter[str] = Counter()
    rows = []
    for name in PROTOCOLS:
        totals.update(correct_totals(program, name, seeds))
        rows.append([f"**{name}**"])
        rows += [bug_row(program, name, bug, bug_seeds, totals) for bug in list_bugs(program, name)]
    return results(totals, rows, seeds, bug_seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="an optimised qtree, such as build/bin/qtree")
    parser.add_argument("--seeds", type=int, default=10_000, help="for each correct protocol")
    parser.add_argument("--bug-seeds", type=int, default=500, help="for each bug")
    options = parser.parse_args()
    measured = measure(options.program, options.seeds, options.bug_seeds)
    before, rest = PAGE.read_text().split(BEGIN)
    PAGE.write_text(f"{before}{BEGIN}\n{measured}\n{END}{rest.split(END)[1]}")
    if FALSE_SAFE in measured or MISNAMED in measured:
        sys.exit(f"a diverged run was called safe, or a correct replica blamed; see {PAGE}")


if __name__ == "__main__":
    main()
