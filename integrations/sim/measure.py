#!/usr/bin/env python3
"""Runs the long simulator campaigns and rewrites the measured tables in docs/simulator.md.

Fails, and leaves the page alone, if a correct protocol raises an alarm, a bug is caught in under
0.5% of seeds, or a divergence goes unflagged. It writes the page and then fails if a late monitor
called a divergence safe, or a correct replica was a culprit.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[2] / "docs" / "simulator.md"
BEGIN = "<!-- Begin: written by integrations/sim/measure.py -->\n"
END = "<!-- End: written by integrations/sim/measure.py -->\n"
PROTOCOLS = (
    "paxos multi-paxos cheap-paxos stoppable-paxos flexible-paxos fast-paxos "
    "raft zab pbft hotstuff chained-hotstuff tendermint"
).split() + [f"chained-hotstuff --variant {name}" for name in ("heights", "jolteon")]
CORRECT_HEADER = "Protocol, Alarms, Events, Leader changes, Forks, Ghosts, Commits, Also"
BUG_HEADER = "Bug, Acted, Diverged, Flagged, Named (alone), Usual first rule, Alarm first, Late"
FALSE_SAFE = "**safe**"
MISNAMED = "**wrongly**"
TREE_STATS = ["leader_changes", "forks", "ghosts", "commits"]
FAULT_STATS = ["lost_messages", "duplicated_messages", "delayed_messages", "partitions", "restarts"]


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


def correct_row(program: str, protocol: str, seeds: int) -> list[str]:
    results = [
        campaign(program, protocol, seeds),
        campaign(program, protocol, seeds, "--drop", "30"),
        campaign(program, protocol, seeds, "--attach-late"),
    ]
    for result in results:
        if result["flagged"] or result["diverged"]:
            sys.exit(f"correct {protocol} was flagged or diverged: {result}")
    stats = results[0]["stats"]
    own = [
        f"{name.replace('_', ' ')} {count:,}"
        for name, count in stats.items()
        if count and name not in TREE_STATS + FAULT_STATS
    ]
    alarms = ", ".join(str(result["flagged"]) for result in results)
    counts = [results[0]["events"], *(stats[name] for name in TREE_STATS)]
    return [f"`{protocol}`", alarms, *(f"{count:,}" for count in counts), "; ".join(own)]


def bug_row(program: str, protocol: str, bug: str, seeds: int) -> list[str]:
    core, v1, full, late = (
        campaign(program, protocol, seeds, "--bug", bug, *view)
        for view in (["--events", "core"], ["--events", "v1"], [], ["--attach-late"])
    )
    if full["flagged"] * 200 < seeds or full["diverged_unflagged"]:
        sys.exit(f"{bug} in {protocol} is missed too often: {full}")
    missed = f", {late['diverged_safe']} {FALSE_SAFE}" if late["diverged_safe"] else ""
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
        share(full["alarm_came_first"], full["diverged"]),
        share(late["diverged"] - late["diverged_unflagged"], late["diverged"]) + missed,
    ]


def percent(part: int, whole: int) -> str:
    return f"{part / whole:.1%}".replace(".0%", "%")


def share(part: int, whole: int) -> str:
    return f"{part}/{whole}" if whole else ""


def table(header: str, alignment: str, rows: list[list[str]]) -> str:
    rule = ["---:" if side == "r" else "---" for side in alignment]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header.split(", "), rule, *rows])


def tables(program: str, seeds: int, bug_seeds: int) -> str:
    bugs = {protocol: list_bugs(program, protocol) for protocol in PROTOCOLS}
    correct = [correct_row(program, protocol, seeds) for protocol in PROTOCOLS]
    buggy = []
    for name in PROTOCOLS:
        buggy += [[f"**{name}**"], *(bug_row(program, name, bug, bug_seeds) for bug in bugs[name])]
    return "\n".join(
        [
            f"### Correct protocols\n\nTotals over seeds 1 to {seeds:,}.\n",
            table(CORRECT_HEADER, "lrrrrrrl", correct),
            f"### Bugs\n\nSeeds 1 to {bug_seeds:,} of each. "
            "With all events, every run that diverged was flagged.\n",
            table(BUG_HEADER, "lrrrrlrr", buggy),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="an optimised qtree, such as build/bin/qtree")
    parser.add_argument("--seeds", type=int, default=10_000, help="for each correct protocol")
    parser.add_argument("--bug-seeds", type=int, default=500, help="for each bug")
    options = parser.parse_args()
    measured = tables(options.program, options.seeds, options.bug_seeds)
    before, rest = PAGE.read_text().split(BEGIN)
    PAGE.write_text(f"{before}{BEGIN}\n{measured}\n{END}{rest.split(END)[1]}")
    if FALSE_SAFE in measured or MISNAMED in measured:
        sys.exit(f"a diverged run was called safe, or a correct replica blamed; see {PAGE}")


if __name__ == "__main__":
    main()
