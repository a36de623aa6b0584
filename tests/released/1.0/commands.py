"""A user's scripts, written against version 1.0. They use what 0.1 lacked.

usage: commands.py QTREE TEST_CLASS [PROGRAM...]
"""

import json
import re
import shutil
import subprocess
import sys
import unittest
import urllib.request
from pathlib import Path

sys.dont_write_bytecode = True  # Nothing may be added to a release's folder.
sys.path.insert(0, str(Path(__file__).parent.parent / "0.1"))
from commands import (ADD, BROKER_FLAGS, COMMIT, ERROR, FLAGS, FORK, HEADER, INCONCLUSIVE, PROGRAM,
                      SAFE, TEST_CLASS, VIOLATED, Case, Daemon, Json, eventually)

HEADER_2 = '{"qtree":2,"protocol":"raft"}\n'
OTHER_ADD = ADD.replace("10", "20")
RIVAL_ADD = FORK.replace(HEADER + ADD + COMMIT, "")
RESET = '{"op":"reset"}\n'
EVERY_OP = HEADER_2 + ADD + COMMIT + RESET + """{"op":"snapshot","source":"n2","round":[1,1],"value":8}
{"op":"vote","source":"n2","round":2,"value":"n1","last":[1,1]}
{"op":"lead","source":"n1","round":2}
{"op":"add","source":"n1","round":[2,2],"parent":[1,1],"value":"x"}
{"op":"ack","source":"n2","round":[2,2],"life":1}
{"op":"commit","source":"n1","round":[2,2]}
{"op":"apply","source":"n3","round":[2,2],"after":[1,1],"value":"x"}
{"op":"state","source":"n3","round":[2,2],"value":9}
{"op":"truncate","source":"n2","round":[2,3]}
{"op":"restart","source":"n2","last":[2,2],"life":2}
{"op":"base","group":1,"round":[1,1]}
"""

NEW_BROKER_FLAGS = "--stream-replicas --nats-domain"
FLAGS.update(
    check="--min-commits",
    emit=NEW_BROKER_FLAGS,
    forward=NEW_BROKER_FLAGS,
    monitor="--min-commits --workers --state " + NEW_BROKER_FLAGS,
    reset=f"--shm --group {BROKER_FLAGS} {NEW_BROKER_FLAGS}",
    sim="--events --drop --attach-late",
    status="--format --patience",
)
RULES = """duplicate-round commit-without-add bad-parent value-changed skipped-commit wrong-value
    apply-uncommitted two-leaders state-diverged log-diverged apply-gap double-vote forgot-ack
    truncated-commit"""
BUGS = """ack-after-vote apply-doubled apply-skipped committed-entry-cut compacted-term-zero
    dead-tail-kept deposed-leader-appends highest-zxid-wins learner-elected signs-twice
    stale-match-index unsynced-tail-lost"""
SIMULATION_STATS = """snapshots_installed compactions membership_changes prevotes_won
    leadership_transfers slow_writes"""
COUNTERS = "checkpoint_events_total checkpoint_errors_total"
GAUGES = """incidents stuck_obligation_age_seconds fully_checked_since_timestamp_seconds healthy
    source_last_heard_seconds source_silent_seconds silent_sources checkpoint_age_seconds"""
STATUS_NUMBERS = """uptime_seconds report_age_seconds events_per_second lag_events lag_seconds
    memory_bytes producers stuck_seconds"""
TIME = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$"


def address_of(monitor: Daemon) -> str:
    return monitor.logged(r"http://(127\.0\.0\.1:\d+)/metrics")


def get(monitor: Daemon, path: str) -> str:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{address_of(monitor)}{path}") as reply:
        return str(reply.read().decode())


def status_after(monitor: Daemon, **coverage: int) -> Json:
    def attempt() -> Json:
        status = json.loads(get(monitor, "/status"))
        covered = status["coverage"]
        is_current = status["events"] == sum(coverage.values())
        return status if is_current and coverage.items() <= covered.items() else {}

    return dict(eventually(attempt))


def notices(report: Json) -> list[str]:
    return [notice["kind"] for notice in report["notices"] if notice["message"]]


class Files(Case):
    def violation(self, rule: str, *events: Json) -> dict[str, Json]:
        """The witnesses, by op."""
        trace = HEADER_2 + "".join(json.dumps({"source": "n1"} | event) + "\n" for event in events)
        violation = self.report(VIOLATED, "check --partial -", trace)["violations"][0]
        self.assert_has(violation, rule=rule, proven=True)
        return {witness["op"]: witness for witness in violation["witnesses"]}

    def test_every_op(self) -> None:
        self.assert_flags("check")
        self.qtree(0, "convert - a.qtr", EVERY_OP)
        for file, given in (("-", EVERY_OP), ("a.qtr", ""),
                            ("-", self.qtree(0, "convert a.qtr").stdout)):
            report = self.report(SAFE, f"check {file}", given)
            self.assert_has(report, events=14, incidents_found=0, incidents=[], waiting=[])
            self.assert_has(report["coverage"], add=2, commit=2, apply=1, base=1, lead=1, state=1,
                            snapshot=1, vote=1, ack=1, restart=1, truncate=1, reset=1, sources=3,
                            groups=2)
        self.qtree(ERROR, "check fork.jsonl a.qtr")  # They share no order for the reset.

    def test_rules_and_witnesses(self) -> None:
        commit = {"op": "commit", "round": [1, 2]}
        self.violation("log-diverged", commit, {"op": "commit", "round": [2, 1]})
        found = self.violation("apply-gap", {"op": "add", "round": [1, 3], "parent": [1, 2]},
                               {"op": "apply", "round": [1, 3], "after": [1, 1]})
        self.assert_has(found["apply"], after=[1, 1])
        ack = {"op": "ack", "round": [1, 2], "life": 1}
        found = self.violation("forgot-ack", ack, commit, {"op": "restart", "last": [1, 1], "life": 2})
        self.assert_has(found["ack"], round=[1, 2], life=1)
        self.assert_has(found["restart"], last=[1, 1], life=2)
        found = self.violation("forgot-ack", ack, commit,
                               {"op": "vote", "round": 2, "value": 3, "last": [1, 1]})
        self.assert_has(found["vote"], last=[1, 1], value=3)
        found = self.violation("truncated-commit", commit, {"op": "truncate", "round": [1, 2]})
        self.assert_has(found["truncate"], round=[1, 2], source="n1")

    def test_an_incident(self) -> None:
        vote = '{"op":"vote","source":"n1","group":7,"round":2,"value":"y"}\n'
        (self.work / "a.jsonl").write_text(HEADER + vote + vote.replace("y", "z"))
        report = self.report(VIOLATED, "check a.jsonl")
        (incident,), (violation,) = report["incidents"], report["violations"]
        self.assert_has(report, incidents_found=1)
        self.assert_has(incident, rule="double-vote", group=7, instance=0, file="a.jsonl", line=3,
                        message=violation["message"], at_fault="n1", violations=1, sources=["n1"],
                        violations_by_rule={"double-vote": 1})
        self.assert_has(violation, at_fault="n1")
        texts = {witness["value_text"]: witness["value"] for witness in violation["witnesses"]}
        self.assert_has(texts, y=2822446240451570149)

    def test_doubts(self) -> None:
        (self.work / "a.jsonl").write_text(HEADER + COMMIT)
        report = self.report(INCONCLUSIVE, "check --partial a.jsonl")
        (waiting,) = report["waiting"]
        self.assert_has(waiting, op="commit", source="n1", round=[1, 1], file="a.jsonl", line=2)
        self.assertTrue(waiting["needs"])
        self.assert_has(report["coverage"], add=0, commit=1, apply=0)
        self.assert_lists(notices(report), "no-adds one-source no-values")
        self.assertIn("no-commits", notices(self.report(SAFE, "check -", HEADER + ADD)))
        self.qtree(SAFE, "check --protocol zab --min-commits 1 -", ADD + COMMIT)
        report = self.report(INCONCLUSIVE, "check --protocol zab --min-commits 2 -", ADD + COMMIT)
        self.assertIn("few-commits", notices(report))

    def test_an_unknown_parent(self) -> None:
        trace = ADD + COMMIT + '{"op":"add","round":2,"parent":"unknown","value":%d}\n'
        self.qtree(SAFE, "check --protocol paxos -", trace % 10)
        self.qtree(ERROR, "check --protocol paxos --strict -", trace % 10)
        self.qtree(ERROR, "check --protocol raft -", trace % 10)
        (violation,) = self.report(VIOLATED, "check --protocol paxos -", trace % 20)["violations"]
        self.assertIn("unknown", [witness.get("parent") for witness in violation["witnesses"]])


class Sidecar(Case):
    def setUp(self) -> None:
        super().setUp()
        self.monitor = f"monitor --shm {self.name} --protocol raft --format json --metrics 0 "

    def emit(self, trace: str) -> None:
        self.qtree(0, f"emit --shm {self.name} --protocol raft --patience 60 -", trace)

    def test_status(self) -> None:
        self.assert_flags("monitor", "reset", "status")
        with self.daemon(self.monitor + "--memory 64M --min-commits 2 --state state") as monitor:
            monitor.metrics_with("qtree_healthy 1")
            ask = f"status {address_of(monitor)} --patience 60"
            self.emit(OTHER_ADD + COMMIT)
            self.assertIn("few-commits", notices(status_after(monitor, add=1, commit=1)))
            self.qtree(INCONCLUSIVE, ask)
            self.qtree(0, f"reset --shm {self.name} --group 0 --patience 60")
            self.emit(ADD + COMMIT + COMMIT.replace("commit", "apply"))
            status_after(monitor, add=2, commit=2, apply=1, reset=1)
            self.assert_has(self.report(SAFE, ask), verdict="safe")
            self.emit(RIVAL_ADD)
            status = status_after(monitor, add=3, commit=2, apply=1, reset=1)
            self.assertIn("skipped-commit", self.qtree(VIOLATED, ask + " --format text").stdout)
            self.assertIn("skipped-commit", get(monitor, "/status.txt"))
            self.assertRegex(get(monitor, "/"), r"(?s)<html.*skipped-commit")
            self.assertEqual(get(monitor, "/healthz").strip(), "checking")
            monitor.metrics_with("qtree_checkpoint_events_total 7")
            metrics = monitor.metrics_with("qtree_incidents 1")
        self.qtree(ERROR, "status 99999")

        self.assert_has(status, verdict="violated", protocol="raft", partial=True, unresolved=0,
                        unchecked=0, lost=0, invalid=0, violations_found=1, incidents_found=1,
                        violations_by_rule={"skipped-commit": 1}, waiting=[], health="checking",
                        input="shm:" + self.name, memory_limit_bytes=64 << 20, resets_seen=1,
                        fully_checked_except=[])
        self.assert_has(status["violations"][0], rule="skipped-commit", file="shm:" + self.name)
        self.assert_has(status["incidents"][0], sources=["n1", "n2"])
        for field in STATUS_NUMBERS.split():
            self.assertGreaterEqual(status[field], 0)
        self.assertRegex(status["fully_checked_since"], TIME)
        self.assert_has(status["resets"][0], group=0)
        self.assertRegex(status["resets"][0]["at"], TIME)
        (n1,) = [source for source in status["sources"] if source["name"] == "n1"]
        self.assertGreaterEqual(min(n1["last_heard_seconds"], n1["silent_seconds"]), 0)
        self.assert_has(n1, silent=False)
        for field in ("last_add", "last_commit", "last_apply"):
            self.assert_has(n1[field], group=0, instance=0, round=[1, 1])

        self.assert_lists(re.findall(r"# TYPE qtree_(\w+) counter", metrics), COUNTERS)
        self.assert_lists(re.findall(r"# TYPE qtree_(\w+) gauge", metrics), GAUGES)
        self.assert_lists(re.findall(r'qtree_violations_total{rule="(.*)"}', metrics), RULES)
        for series in ('qtree_fully_checked_since_timestamp_seconds{group="other"}',
                       'qtree_source_last_heard_seconds{source="n1"}',
                       'qtree_source_silent_seconds{source="n2"}', "exposer_scrapes_total",
                       "exposer_transferred_bytes_total", "exposer_request_latencies_count"):
            self.assertIn(f"\n{series} ", metrics)

    def test_a_group_that_is_not_fully_checked(self) -> None:
        add = '{"op":"add","group":7,"round":[1,%d],"parent":[%d,%d],"value":"entry %d"}\n'
        commit = '{"op":"commit","group":7,"round":[1,%d]}\n'
        log = "".join(add % (i, i > 1, i - 1, i) + commit % i for i in range(1, 50_001))
        with self.daemon(self.monitor + "--memory 256K") as monitor:
            monitor.logged("qtree: monitoring")
            self.emit(log + add % (1, 0, 0, 0))  # So many digests do not fit.
            (group,) = eventually(lambda: json.loads(get(monitor, "/status"))["fully_checked_except"])
            self.assertIn('since_timestamp_seconds{group="7"}', get(monitor, "/metrics"))
        self.assert_has(group, group=7)
        self.assertRegex(group["since"], TIME)

    def test_a_fork_across_a_restart(self) -> None:
        for trace, workers, verdict in ((ADD + COMMIT, 1, SAFE), (RIVAL_ADD, 2, VIOLATED)):
            with self.daemon(self.monitor + f"--state state --workers {workers}") as monitor:
                monitor.logged("qtree: monitoring")
                self.emit(trace)
                status, lines = monitor.stop()
            self.assertEqual(status, verdict)
        self.assert_fork(lines[-1])
        self.qtree(ERROR, f"monitor --shm {self.name} --protocol paxos --state state")

    def test_a_reset_that_nobody_takes(self) -> None:
        self.qtree(ERROR, f"reset --shm {self.name} --group 0 --patience 1")


class Broker(Case):
    def test_reset_and_restart(self) -> None:
        self.assert_flags("emit", "forward")
        server = shutil.which("nats-server") or "/usr/sbin/nats-server"
        (self.work / "conf").write_text("jetstream { store_dir: store, domain: hub }\n")
        with self.daemon("-a 127.0.0.1 -p -1 -c conf", server) as broker:
            address = broker.logged(r"client connections on (\S+)")
            broker.logged("Server is ready")
            stream = (f"--nats nats://{address} --stream run --stream-max-size 1M --patience 60 "
                      "--stream-replicas 1 --nats-domain hub")
            run = f"monitor {stream} --protocol raft --state state --metrics 0 --format json"
            self.qtree(0, f"emit {stream} --protocol raft -", OTHER_ADD + COMMIT)
            self.qtree(0, f"reset {stream} --group 0")
            self.qtree(0, f"emit {stream} --protocol raft -", ADD + COMMIT)
            with self.daemon(run) as monitor:
                self.assertIn("# TYPE qtree_publishers gauge",
                              monitor.metrics_with("qtree_events_total 5"))
                self.assert_has(status_after(monitor, add=2, commit=2, reset=1),
                                malformed_messages=0)
                self.assertEqual(monitor.stop()[0], SAFE)
            self.qtree(0, f"emit {stream} --protocol raft -", RIVAL_ADD)
            with self.daemon(run) as monitor:
                monitor.metrics_with("qtree_events_total 6")
                status, lines = monitor.stop()
        self.assertEqual(status, VIOLATED)
        self.assert_has(lines[-1], violations_by_rule={"skipped-commit": 1}, lost=0)


class Simulator(Case):
    def test_visibility(self) -> None:
        self.assert_flags("sim")
        self.assert_lists(self.qtree(0, "sim --list-bugs").stdout.split(), BUGS)
        simulation = self.report(SAFE, "sim --protocol zab")["simulation"]
        self.assert_has(simulation, protocol="zab", diverged_safe=0)
        self.assert_lists(simulation["stats"], SIMULATION_STATS)
        for events in ("all", "v1", "core"):
            report = self.report(SAFE, f"sim --protocol raft --events {events}")
            self.assertEqual("vote" in report["coverage"], events == "all")
        report = self.report(INCONCLUSIVE, "sim --protocol raft --drop 50 --attach-late")
        self.assert_has(report, violations=[])


class Readers(Case):
    def test_input_formats(self) -> None:
        self.assert_lists(re.findall(r"[a-z-]+", self.qtree(0, "emit --help").stdout),
                          "zookeeper ovsdb ceph-mon --ask")


class Program(Case):
    """Each program tests its API, then sends a ring three histories of group 7 and a double vote."""

    def test_it_passes_and_feeds_a_sidecar(self) -> None:
        with self.daemon(f"monitor --shm {self.name} --protocol raft --format json") as monitor:
            monitor.logged("qtree: monitoring")
            subprocess.run([*PROGRAM, self.name], check=True, cwd=self.work)
            status, lines = monitor.stop()
        self.assertEqual(status, VIOLATED)
        self.assert_has(lines[-1], events=10, invalid=0, violations_by_rule={"double-vote": 1})
        self.assert_has(lines[-1]["violations"][0], group=7, at_fault="n1")
        self.assert_has(lines[-1]["coverage"], add=3, commit=3, reset=2, vote=2)
        if (self.work / "recorded.jsonl").exists():  # Only C++ has a Recorder.
            report = self.report(SAFE, "check recorded.jsonl")
            self.assert_has(report, events=6, partial=False)
            self.assert_has(report["coverage"], reset=1, sources=2)


if __name__ == "__main__":
    unittest.main(argv=[sys.argv[0], TEST_CLASS])
