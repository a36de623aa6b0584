"""A user's scripts, written against version 0.1.

usage: commands.py QTREE TEST_CLASS [PROGRAM...]
"""

import contextlib
import gzip
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
import unittest
import urllib.request
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

QTREE, TEST_CLASS, *PROGRAM = sys.argv[1:]
PATIENCE_SECONDS = 120
SAFE, VIOLATED, ERROR, INCONCLUSIVE = range(4)

HEADER = '{"qtree":1,"protocol":"raft"}\n'
ADD = '{"op":"add","source":"n1","round":[1,1],"parent":0,"value":10}\n'
COMMIT = '{"op":"commit","source":"n1","round":[1,1]}\n'
FORK = HEADER + ADD + COMMIT + '{"op":"add","source":"n2","round":[2,1],"parent":null,"value":20}\n'
# It counts afresh in term 2, and has parents where they mean nothing.
EVERY_OP = HEADER + """{"op":"base","round":[1,5],"group":"3"}
{"op":"lead","round":2,"group":3,"source":1,"parent":[9,9]}
{"op":"add","round":[2,1],"group":3,"instance":0,"parent":[1,5],"value":"x","note":"ignored"}
{"op":"commit","round":[2,1],"group":3,"parent":[9,9]}
{"op":"apply","round":[2,1],"group":3,"value":"x","parent":[9,9]}
{"op":"state","round":[2,1],"group":3,"value":"s"}
"""

PROTOCOLS = """paxos multi-paxos cheap-paxos stoppable-paxos flexible-paxos pbft fast-paxos
    tendermint raft hotstuff chained-hotstuff""".split()
BROKER_FLAGS = """--nats --stream --stream-max-size --nats-user --nats-password-file
    --nats-token-file --nats-creds --nats-ca --nats-cert --nats-key --patience"""
FLAGS = {
    "check": """--protocol --input --strict --partial --memory --workers --format --max-violations
        --html --dot""",
    "convert": "--to --protocol --input",
    "emit": "--shm --protocol --input --follow --capacity " + BROKER_FLAGS,
    "forward": "--shm --protocol " + BROKER_FLAGS,
    "monitor": """--shm --protocol --complete --format --memory --max-violations --record
        --record-max-size --metrics --html --dot --partition """ + BROKER_FLAGS,
    "shrink": "--out --protocol --input --strict --partial --memory",
    "sim": "--protocol --seed --seeds --bug --list-bugs --out --format --max-violations --html --dot",
}
BUGS = """auxiliary-forgets ballot-reused collision-misread double-vote early-commit lock-ignored
    longest-log-wins lost-disk majority-fast-quorum new-view-unchecked non-consecutive-commit
    old-term-commit oldest-vote-adopted one-quorum-size own-value-proposed promise-ignored
    silent-main-dropped small-quorum stale-entry-applied stale-vote-learned stop-dropped
    unmatched-ack valid-round-unchecked vote-counted-twice vote-not-persisted"""
SIMULATION_FIELDS = """protocol bug seed seeds flagged first_flagged_seed diverged diverged_unflagged
    alarm_came_first first_alarms stats"""
SIMULATION_STATS = """leader_changes forks ghosts commits lost_messages duplicated_messages
    delayed_messages partitions restarts rounds_led_by_both_twins auxiliary_votes stops_learned
    stops_voided fast_commits collisions runs_with_unequal_quorums nil_quorums"""
COUNTERS = """events_total violations_total lost_events_total missed_events_total
    unchecked_events_total invalid_events_total producer_crashes_total recording_errors_total"""
GAUGES = """info open_obligations oldest_obligation_age_seconds lag_events lag_seconds memory_bytes
    memory_limit_bytes rings refused_rings"""

Json = dict[str, Any]


def eventually(attempt: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := attempt()):
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.02)
    return result


class Daemon:
    def __init__(self, process: subprocess.Popen[str], log: Path) -> None:
        self.process = process
        self.log = log

    def logged(self, pattern: str) -> str:
        eventually(lambda: re.search(pattern, self.log.read_text()) or self.process.poll())
        found = re.findall(pattern, self.log.read_text())
        assert found, self.log.read_text()
        return str(found[0])

    def metrics_with(self, line: str) -> str:
        url = self.logged(r"http://127\.0\.0\.1:\d+/metrics")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def scrape() -> str:
            with direct.open(url) as reply:
                text = reply.read().decode()
            return text if f"\n{line}\n" in text else ""

        return str(eventually(scrape))

    def stop(self) -> tuple[int, list[Json]]:
        self.process.terminate()
        out = self.process.communicate(timeout=PATIENCE_SECONDS)[0]
        return self.process.returncode, [json.loads(line) for line in out.splitlines()]


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.work = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.name = "released-" + uuid.uuid4().hex
        self.addCleanup(self.remove_rings)
        (self.work / "fork.jsonl").write_text(FORK)

    def remove_rings(self) -> None:
        for ring in Path("/dev/shm").glob(f"qtree.{self.name}.*"):
            ring.unlink()

    def qtree(self, status: int, arguments: str, given: str = "") -> subprocess.CompletedProcess[str]:
        done = subprocess.run([QTREE, *arguments.split()], input=given, cwd=self.work, text=True,
                              capture_output=True, timeout=PATIENCE_SECONDS)
        self.assertEqual(done.returncode, status, done)
        return done

    def report(self, status: int, arguments: str, given: str = "") -> Json:
        return dict(json.loads(self.qtree(status, arguments + " --format json", given).stdout))

    @contextlib.contextmanager
    def daemon(self, arguments: str, program: str = QTREE) -> Iterator[Daemon]:
        log = self.work / uuid.uuid4().hex
        with log.open("w") as errors, subprocess.Popen(
            [program, *arguments.split()], cwd=self.work, text=True, stdout=subprocess.PIPE,
            stderr=errors,
        ) as process:
            try:
                yield Daemon(process, log)
            finally:
                process.kill()

    def assert_has(self, actual: Json, **expected: Any) -> None:
        self.assertEqual({field: actual[field] for field in expected}, expected)

    def assert_lists(self, actual: Any, expected: str) -> None:
        self.assertEqual(set(expected.split()) - set(actual), set())

    def assert_fork(self, report: Json) -> None:
        self.assert_has(report, verdict="violated", events=3, unresolved=0, unchecked=0, invalid=0,
                        violations_found=1, violations_by_rule={"skipped-commit": 1})
        (violation,) = report["violations"]
        self.assert_has(violation, rule="skipped-commit", group=0, instance=0, proven=True)
        self.assert_lists(violation, "file line message")
        add, commit = violation["witnesses"]
        self.assert_has(add, op="add", source="n2", round=[2, 1], value=20)
        self.assertIn(add["parent"], (0, [0, 0]))
        self.assert_has(commit, op="commit", source="n1", round=[1, 1])

    def assert_drawn(self) -> None:
        self.assertIn("<html", (self.work / "a.html").read_text())
        self.assertIn("digraph", (self.work / "a.dot").read_text())

    def assert_flags(self, *commands: str) -> None:
        for command in commands:
            listed = re.findall(r"--[a-z-]+", self.qtree(0, command + " --help").stdout)
            self.assert_lists(listed, FLAGS[command])


class Files(Case):
    def test_usage(self) -> None:
        self.assertRegex(self.qtree(0, "--version").stdout, r"^qtree \d+\.\d+")
        self.assertIn("check", self.qtree(0, "-h").stdout)
        self.assert_flags("check", "convert", "shrink")
        for arguments in ("no-such-command", "check", "check --no-such-flag -", "check absent"):
            self.qtree(ERROR, arguments)

    def test_a_violation(self) -> None:
        report = self.report(VIOLATED, "check fork.jsonl --input jsonl --memory 64M --workers 2 "
                             "--max-violations 0 --html a.html --dot a.dot")
        self.assert_fork(report)
        self.assert_has(report, lost=0, protocol="raft", partial=False)
        self.assert_has(report["violations"][0], file="fork.jsonl", line=4)
        self.assert_has(report["violations"][0]["witnesses"][1], file="fork.jsonl", line=3)
        self.assert_drawn()
        self.assertIn("skipped-commit", self.qtree(VIOLATED, "check --format text -", FORK).stdout)

    def test_verdicts(self) -> None:
        self.assert_has(self.report(SAFE, "check -", EVERY_OP), verdict="safe", events=6,
                        violations=[])
        self.assert_has(self.report(INCONCLUSIVE, "check --partial -", HEADER + COMMIT),
                        verdict="inconclusive", unresolved=1, partial=True)
        self.assert_has(self.report(VIOLATED, "check -", HEADER + COMMIT)["violations"][0],
                        rule="commit-without-add", proven=False)
        self.qtree(VIOLATED, "check --strict -", HEADER + ADD + ADD)
        self.qtree(INCONCLUSIVE, "check -", HEADER)
        for protocol in PROTOCOLS:
            self.qtree(SAFE, f"check --protocol {protocol} -", ADD + COMMIT)

    def test_bad_input_names_its_line(self) -> None:
        (self.work / "bad.jsonl").write_text(HEADER + '{"op":"add"}\n')
        self.assertIn("bad.jsonl:2", self.qtree(ERROR, "check bad.jsonl").stderr)
        self.qtree(ERROR, "check -", ADD)

    def test_several_files(self) -> None:
        (self.work / "a.gz").write_bytes(gzip.compress((HEADER + ADD).encode()))
        self.assert_has(self.report(SAFE, "check a.gz - --input auto", HEADER + COMMIT), events=2)

    def test_convert(self) -> None:
        self.qtree(0, "convert fork.jsonl a.qtr")
        self.assert_fork(self.report(VIOLATED, "check --input binary a.qtr"))
        self.qtree(0, "convert - b.txt --to binary --protocol raft --input jsonl", EVERY_OP)
        self.qtree(SAFE, "check -", self.qtree(0, "convert b.txt --to jsonl").stdout)

    def test_shrink(self) -> None:
        self.qtree(0, "shrink fork.jsonl --out a.jsonl --protocol raft --input jsonl "
                   "--memory 64M --partial")
        self.assert_has(self.report(VIOLATED, "check --partial a.jsonl")["violations"][0],
                        rule="skipped-commit")
        self.qtree(0, "shrink --strict -", HEADER + ADD + ADD)


class Sidecar(Case):
    def test_emit_and_monitor(self) -> None:
        self.assert_flags("emit", "monitor")
        with self.daemon(
            f"monitor --shm {self.name} --protocol raft --complete --format json --memory 64M "
            "--max-violations 5 --record a.qtr --record-max-size 1M --metrics 127.0.0.1:0 "
            "--html a.html --dot a.dot"
        ) as monitor:
            monitor.logged("qtree: monitoring")
            self.qtree(0, f"emit --shm {self.name} --protocol raft --input jsonl --capacity 1024 "
                       "--patience 60 -", FORK)
            monitor.metrics_with("qtree_events_total 3")
            metrics = monitor.metrics_with('qtree_violations_total{rule="skipped-commit"} 1')
            status, lines = monitor.stop()
        self.assertEqual(status, VIOLATED)
        self.assert_has(lines[0], rule="skipped-commit", file="shm:" + self.name, line=3)
        self.assert_fork(lines[-1])
        self.assert_drawn()
        self.assert_fork(self.report(VIOLATED, "check a.qtr"))
        self.assert_lists(re.findall(r"# TYPE qtree_(\w+) counter", metrics), COUNTERS)
        self.assert_lists(re.findall(r"# TYPE qtree_(\w+) gauge", metrics), GAUGES)
        self.assertRegex(metrics, rf'qtree_info{{.*input="shm:{self.name}".*protocol="raft".*}} 1')


class Broker(Case):
    def test_forward_emit_and_monitor(self) -> None:
        self.assert_flags("forward")
        server = shutil.which("nats-server") or "/usr/sbin/nats-server"
        with self.daemon("-a 127.0.0.1 -p -1 -js -sd store --user u --pass p", server) as broker:
            address = broker.logged(r"client connections on (\S+)")
            broker.logged("Server is ready")
            (self.work / "password").write_text("p")
            stream = (f"--nats nats://{address} --stream run --stream-max-size 1M --patience 60 "
                      "--nats-user u --nats-password-file password --protocol raft")
            self.qtree(0, f"emit {stream} -", ADD + COMMIT)
            with (
                self.daemon(f"forward --shm {self.name} {stream}") as forward,
                self.daemon(f"monitor {stream} --partition 0/1 --metrics 0 --format json") as monitor,
            ):
                self.qtree(0, f"emit --shm {self.name} -", FORK.replace(ADD + COMMIT, ""))
                monitor.metrics_with("qtree_events_total 3")
                self.assertIn("\nqtree_malformed_messages_total 0\n",
                              monitor.metrics_with("qtree_broker_connected 1"))
                self.assertEqual(forward.stop()[0], 0)
                status, lines = monitor.stop()
        self.assertEqual(status, VIOLATED)
        self.assert_fork(lines[-1])
        self.assert_has(lines[-1], malformed_messages=0)


class Simulator(Case):
    def test_correct_protocols(self) -> None:
        self.assert_flags("sim")
        for protocol in PROTOCOLS:
            report = self.report(SAFE, f"sim --protocol {protocol} --seed 5 --seeds 2")
            self.assert_has(report["simulation"], protocol=protocol, bug=None, seed=5, seeds=2)

    def test_a_bug(self) -> None:
        self.assert_lists(self.qtree(0, "sim --list-bugs").stdout.split(), BUGS)
        report = self.report(VIOLATED, "sim --protocol raft --bug small-quorum --seeds 30 "
                             "--out a.jsonl --max-violations 1 --html a.html --dot a.dot")
        self.assert_lists(report["simulation"], SIMULATION_FIELDS)
        self.assert_lists(report["simulation"]["stats"], SIMULATION_STATS)
        self.assert_drawn()
        self.qtree(VIOLATED, "check a.jsonl")


class Etcd(Case):
    def test_input_formats(self) -> None:
        self.assert_lists(re.findall(r"[a-z-]+", self.qtree(0, "check --help").stdout),
                          "etcd-wal etcd-trace")


class Program(Case):
    """Each program tests its API, then sends FORK and a loss of five to a ring."""

    def test_it_passes_and_feeds_a_sidecar(self) -> None:
        with self.daemon(f"monitor --shm {self.name} --protocol raft --format json") as monitor:
            monitor.logged("qtree: monitoring")
            subprocess.run([*PROGRAM, self.name], check=True)
            status, lines = monitor.stop()
        self.assertEqual(status, VIOLATED)
        self.assert_fork(lines[-1])
        self.assert_has(lines[-1], lost=5)


if __name__ == "__main__":
    unittest.main(argv=[sys.argv[0], TEST_CLASS])
