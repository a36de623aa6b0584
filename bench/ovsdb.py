#!/usr/bin/env python3
"""Times `qtree check` and `ovsdb-tool check-cluster` on the same logs, and gives their peak memory."""

import argparse
import hashlib
import json
import os
import statistics
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

ENTRIES_PER_TERM = 100_000


def make_id(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


def framed(record: dict[str, object]) -> bytes:
    body = json.dumps(record, separators=(",", ":")).encode() + b"\n"
    return f"OVSDB CLUSTER {len(body)} {hashlib.sha1(body).hexdigest()}\n".encode() + body


def header(server: str, servers: list[str]) -> dict[str, object]:
    schema = {"name": "db", "tables": {"t": {"columns": {"n": {"type": "integer"}}}}}
    return {
        "name": "db",
        "cluster_id": make_id("cluster"),
        "server_id": server,
        "local_address": f"unix:{server}",
        "prev_servers": {other: f"unix:{other}" for other in servers},
        "prev_term": 1,
        "prev_index": 1,
        "prev_eid": make_id("snapshot"),
        "prev_data": [schema, {}],
    }


def history(entries: int, servers: list[str]) -> Iterator[dict[str, object]]:
    """One row is inserted by each entry, and each is committed before the next."""
    for n in range(entries):
        term, index = 2 + n // ENTRIES_PER_TERM, 2 + n
        if n % ENTRIES_PER_TERM == 0:
            yield {"term": term, "vote": servers[term % len(servers)]}
            yield {"term": term, "leader": servers[term % len(servers)]}
        change = {"_date": 1_700_000_000_000 + n, "t": {make_id(f"row {n}"): {"n": n}}}
        yield {"term": term, "index": index, "eid": make_id(str(n)), "data": [None, change]}
        yield {"commit_index": index}


def write_logs(directory: Path, entries: int, count: int) -> list[Path]:
    servers = [make_id(f"server {i}") for i in range(count)]
    paths = [directory / f"{server}.db" for server in servers]
    files = [path.open("wb") for path in paths]
    for server, file in zip(servers, files):
        file.write(framed(header(server, servers)))
    for record in map(framed, history(entries, servers)):
        for file in files:
            file.write(record)
    for file in files:
        file.close()
    return paths


def measure(command: list[str]) -> tuple[float, float, float]:
    """Seconds, CPU seconds and MiB. The last cannot read below this script's own size."""
    start = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise SystemExit(f"{command[0]} did not find the logs safe")
    return time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qtree", help="a release build of the program")
    parser.add_argument("--entries", type=int, default=1_000_000)
    parser.add_argument("--servers", type=int, default=1, help="each has a copy of the log")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as directory:
        paths = write_logs(Path(directory), options.entries, options.servers)
        megabytes = paths[0].stat().st_size / 1e6
        print(f"{options.servers} x {options.entries:,} entries, {megabytes:.0f} MB each")
        commands = {"qtree": [options.qtree, "check"], "ovsdb-tool": ["ovsdb-tool", "check-cluster"]}
        samples: dict[str, list[tuple[float, float, float]]] = {name: [] for name in commands}
        for _ in range(options.repeats):
            for name, command in commands.items():
                samples[name].append(measure([*command, *map(str, paths)]))
    for name, runs in samples.items():
        seconds, cpu_seconds, mebibytes = map(statistics.median, zip(*runs))
        print(f"{name:<11}{seconds:7.2f} s{cpu_seconds:7.2f} CPU s{mebibytes:7.0f} MiB")


if __name__ == "__main__":
    main()
