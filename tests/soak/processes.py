"""Runs qtree's real processes under churn, restores and kills, and judges what they report.

    two producers -> rings -> sidecar
    a producer on each of two hosts -> rings -> forwarders -> nats-server -> checker

The run is a series of rounds. Each plants forks whose two witnesses lie seconds apart, with kills in
between, and ends once every process is back and has caught up. A fork must be found, unless its
monitor counted a loss in that same round. Now and then the incidents are resolved, and a stretch with
no fault follows, in which each monitor must be `watching` at every sample.
"""

import argparse
import collections
import contextlib
import http.client
import itertools
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MIB = 1 << 20
PATIENCE_SECONDS = 120  # Only so that a hang ends.
TICK_SECONDS = 0.1
TICKS_IN_A_ROUND = 40
ENTRIES_IN_A_TICK = 10  # For each lasting group.
NEW_GROUPS_IN_A_TICK = 20
LASTING_GROUPS = 3
SETTLE_SECONDS = 5
ROUNDS_BETWEEN_HEALTHY_STRETCHES = 50
TICKS_IN_A_HEALTHY_STRETCH = 60  # Longer than it takes to settle.
MEMORY_MIB, RECORDING_MIB, STREAM_MIB = 4, 1, 8

# How far the peak of the second half of the run may be above that of the first: in a short run, where
# budgets are still filling, and in one of ROUNDS_TO_FILL or more.
ROUNDS_TO_FILL = 300
ALLOWANCES = {
    "memory": (16 * MIB, 4 * MIB),
    "disk": (16 * MIB, 4 * MIB),
    "/dev/shm": (32 * MIB, 8 * MIB),
    "files": (32, 12),
    "descriptors": (16, 8),
}


class Failure(Exception):
    pass


def await_true(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting until {what}")
        time.sleep(TICK_SECONDS / 2)
    return result


def used_bytes(paths):
    total = 0
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            total += 512 * path.stat().st_blocks
    return total


def peaks_by_quarter(readings):
    starts = [len(readings) * quarter // 4 for quarter in range(5)]
    return [max(readings[start:max(end, start + 1)]) for start, end in itertools.pairwise(starts)]


def line(op, source, group, term, index, **more):
    return json.dumps({"op": op, "source": source, "group": group, "round": [term, index], **more}) + "\n"


class Service:
    """A program that is started again after each kill. Its lives share one log."""

    def __init__(self, name, command, logs, ready_pattern=""):
        self.name, self.command, self.ready_pattern = name, command, ready_pattern
        self.log, self.output = logs / f"{name}.log", logs / f"{name}.out"
        self.process = None
        self.life_starts_at = 0

    def start(self):
        if self.process is not None:
            return
        with self.log.open("ab") as log, self.output.open("ab") as output:
            self.life_starts_at = log.tell()
            self.process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=output, stderr=log)

    def said(self):
        with self.log.open(errors="replace") as log:
            log.seek(self.life_starts_at)
            return log.read()

    def ready(self):
        return re.search(self.ready_pattern, self.said())

    def stop(self, how=None):
        """By a signal, or else by the end of its input. Returns its exit code."""
        if self.process is None:
            return None
        self.watch()
        process, self.process = self.process, None
        if how is not None:
            process.send_signal(how)
        try:
            process.communicate(timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            raise Failure(f"{self.name} does not stop") from None
        # A checker that is stopped as it starts may not have reached the broker.
        if process.returncode not in (0, 1, 3, -(how or 0)) and self.ready():
            raise Failure(f"{self.name} ended with {process.returncode}:\n{self.said()[-2000:]}")
        return process.returncode

    def watch(self):
        if self.process is not None and self.process.poll() is not None:
            raise Failure(f"{self.name} ended by itself with {self.process.returncode}:\n{self.said()[-2000:]}")

    def readings(self):
        if self.process is None:
            return {}
        proc = Path(f"/proc/{self.process.pid}")
        return {"memory": int((proc / "statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE"),
                "descriptors": len(list((proc / "fd").iterdir()))}


class Replica(Service):
    """A `qtree emit` that reports what it is given. Like a server, it repeats its last steps at a start."""

    def __init__(self, name, command, logs):
        super().__init__(name, command, logs)
        self.recent = collections.deque(maxlen=TICKS_IN_A_ROUND)

    def start(self):
        if self.process is None:
            super().start()
            self.write("".join(self.recent))

    def report(self, text):
        self.recent.append(text)
        if self.process is not None:
            self.write(text)

    def write(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()


class Monitor(Service):
    def __init__(self, name, command, logs):
        super().__init__(name, command, logs, r"qtree: monitoring .*127\.0\.0\.1:(\d+)")
        self.alarmed_groups = set()
        self.output_read = 0

    def status(self):
        """None until it is checking."""
        self.watch()
        if not (ready := self.ready()):
            return None
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(ready[1]), PATIENCE_SECONDS)) as port:
            port.request("GET", "/status")
            reply = port.getresponse()
            status = json.load(reply) if reply.status == 200 else {}
        return status if status.get("health") == "checking" else None

    def alarms(self):
        with self.output.open("rb") as output:
            output.seek(self.output_read)
            text = output.read().rpartition(b"\n")[0]
        self.output_read += len(text)
        self.alarmed_groups.update(int(group) for group in re.findall(rb'"rule":"[a-z-]+","group":(\d+)', text))
        return self.alarmed_groups


class Cluster:
    """Two replicas of many Raft groups, and the processes between them and their monitor."""

    def __init__(self, soak, name, hosts, relays, target):
        self.soak, self.name, self.hosts, self.target = soak, name, hosts, target
        self.home = soak.directory / name
        self.home.mkdir()
        self.monitor = Monitor(name, [
            soak.qtree, "monitor", *target, "--protocol", "raft", "--format", "json", "--metrics", "0",
            "--memory", f"{MEMORY_MIB}M", "--state", self.home / "state", "--record", self.home / "run.qtr",
            "--record-max-size", f"{RECORDING_MIB}M", "--workers", str(soak.random.choice([1, 2])),
            "--settle", str(SETTLE_SECONDS)], soak.logs)
        self.replicas = [Replica(f"{name}-n{n}", self.emit_command(host), soak.logs) for n, host in enumerate(hosts)]
        self.servers = [*relays, self.monitor]  # In the order in which they start.
        self.lengths = dict.fromkeys(range(1, LASTING_GROUPS + 1), 0)
        self.eras = collections.Counter()
        self.new_groups = itertools.count(LASTING_GROUPS + 1)
        self.planted = set()
        self.open_forks = set()
        self.lost = 0
        self.may_lose = False

    def emit_command(self, host):
        return [self.soak.qtree, "emit", "--shm", host, "--protocol", "raft", "--capacity", "16384",
                "--patience", str(PATIENCE_SECONDS), "-"]

    def tick(self):
        entries = [(next(self.new_groups), 1) for _ in range(NEW_GROUPS_IN_A_TICK)]
        for group, length in self.lengths.items():
            self.lengths[group] += ENTRIES_IN_A_TICK
            entries += [(group, length + step + 1) for step in range(ENTRIES_IN_A_TICK)]
        leader, follower = [], []
        for group, index in entries:
            # After a restore the same rounds have other values, so a misplaced reset is an alarm.
            value = self.eras[group] << 32 | index
            leader.append(line("add", "n0", group, 1, index, parent=[1, index - 1] if index > 1 else 0, value=value))
            leader.append(line("commit", "n0", group, 1, index))
            follower.append(line("apply", "n1", group, 1, index, value=value))
        for replica, lines in zip(self.replicas, (leader, follower)):
            replica.report("".join(lines))

    def publish(self, host, text):
        """Returns once it is in a ring."""
        subprocess.run(self.emit_command(host), input=text, text=True, check=True, timeout=PATIENCE_SECONDS)

    def begin_fork(self, host):
        group = next(self.new_groups)
        self.publish(host, line("add", "n0", group, 1, 1, parent=0, value=1) + line("commit", "n0", group, 1, 1))
        return group

    def end_fork(self, host, group):
        self.planted.add(group)
        self.open_forks.add(group)
        self.publish(host, line("add", "n1", group, 2, 1, parent=0, value=2))

    def kill(self, service, how):
        self.soak.note(f"{how.name} to {service.name}")
        if service.stop(how) is not None:
            self.soak.tally[f"kills of {service.name}"] += 1
            self.may_lose |= how == signal.SIGKILL and service in self.servers

    def start(self, services):
        for service in services:
            if service.process is None:
                self.soak.note(f"starting {service.name}")
                service.start()
            await_true(lambda: service.ready() or service.watch(), f"{service.name} is ready")

    def restore(self, group, victim, delay_seconds):
        self.start(self.replicas)  # So that they report what they missed of the other groups.
        for replica in self.replicas:
            replica.stop()
            replica.recent.clear()
        self.start(self.servers)
        self.soak.note(f"restoring group {group} of {self.name}")
        command = [self.soak.qtree, "reset", *self.target, "--group", str(group)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as reset:
            if victim is not None:
                time.sleep(delay_seconds)
                self.kill(victim, signal.SIGKILL)
                self.start(self.servers)
        if reset.returncode != 0:
            subprocess.run([*command, "--patience", str(PATIENCE_SECONDS)], stdout=subprocess.DEVNULL, check=True)
        self.eras[group] += 1
        self.lengths[group] = 0
        self.may_lose |= len(set(self.hosts)) > 1  # Other hosts' doubtful events are dropped.
        self.soak.tally["restores"] += 1
        self.start(self.replicas)

    def alarms(self):
        alarms = self.monitor.alarms()
        if false_alarms := alarms - self.planted:
            raise Failure(f"{self.name} raised a false alarm in groups {sorted(false_alarms)}")
        return alarms

    def status(self):
        for service in self.servers + self.replicas:
            service.watch()
        return await_true(self.monitor.status, f"{self.name} is checking")

    def end_round(self):
        self.start(self.servers + self.replicas)
        # These come after the last kill, so nothing excuses them, and they show that it has caught up.
        last_forks = {host: self.begin_fork(host) for host in set(self.hosts)}
        for host, group in last_forks.items():
            self.end_fork(host, group)
        await_true(lambda: self.status() and set(last_forks.values()) <= self.alarms(),
                   f"{self.name} finds the forks in groups {sorted(last_forks.values())}, which met no kill")
        forks, self.open_forks = self.open_forks - set(last_forks.values()), set()
        await_true(lambda: self.status()["lost"] > self.lost or forks <= self.alarms(),
                   f"{self.name} finds the forks in groups {sorted(forks)}, or counts a loss")
        time.sleep(TICK_SECONDS)  # For fresh counts, so that this round's loss does not excuse the next.
        lost_before, self.lost = self.lost, self.status()["lost"]
        if self.lost > lost_before and not self.may_lose:
            raise Failure(f"{self.name} lost {self.lost - lost_before} events with no SIGKILL to explain it")
        self.soak.note(f"{self.name} has caught up, with {self.lost} lost")
        self.soak.tally[f"rounds in which {self.name} lost events"] += self.lost > lost_before
        self.soak.tally["forks found"] += len(forks & self.alarms())
        self.soak.tally["forks missed in a round with a loss"] += len(forks - self.alarms())
        self.may_lose = self.lost > lost_before  # A kill may undo the count, and its successor repeat it.

    def resolve(self):
        subprocess.run([self.soak.qtree, "resolve", *self.target, "--incident", "all", "--patience",
                        str(PATIENCE_SECONDS)], stdout=subprocess.DEVNULL, check=True)

    def trouble(self):
        """Moves on by a tick. None if its monitor is then watching."""
        self.tick()
        status = self.status()
        return None if status["standing"] == "watching" else f"{self.name}: {status['standing']} {status['reasons']}"

    def finish(self):
        self.soak.tally["events checked"] += self.status()["events"]
        for replica in self.replicas:
            replica.stop()
        relays = [service for service in self.servers[:-1] if service is not self.soak.broker]
        for service, expected in [*((relay, 0) for relay in relays), (self.monitor, 1)]:
            if (code := service.stop(signal.SIGTERM)) != expected:
                raise Failure(f"{service.name} ended with {code}, not {expected}")
        self.alarms()
        parts = sorted(self.home.glob("run.qtr*"), key=lambda part: -int("0" + part.name.partition("qtr.")[2]))
        replay = subprocess.run([self.soak.qtree, "check", "--partial", "--format", "json", "--max-violations", "0", "-"],
                                input=b"".join(map(Path.read_bytes, parts)), capture_output=True, check=False)
        if replay.returncode == 2:
            raise Failure(f"the recording of {self.name} cannot be read: {replay.stderr}")
        if groups := {found["group"] for found in json.loads(replay.stdout)["violations"]} - self.planted:
            raise Failure(f"the recording of {self.name} raises a false alarm in groups {sorted(groups)}")


class Soak:
    def __init__(self, qtree, nats_server, directory, seed):
        self.qtree, self.directory, self.random = qtree, directory, random.Random(seed)
        self.logs = directory / "logs"
        self.logs.mkdir()
        self.tally = collections.Counter()
        self.readings = collections.defaultdict(list)  # By gauge and owner, one for each round.
        self.shm_name = f"soak-{os.getpid()}"

        # A loopback address of our own, where nobody takes the port while the broker is down.
        host = ".".join(str(byte) for byte in (0x7F400000 | os.getpid()).to_bytes(4, "big"))
        self.broker = Service("broker", [nats_server, "-js", "-a", host, "-p", "14222", "-sd", directory / "broker"],
                              self.logs, "Server is ready")
        stream = ["--nats", f"nats://{host}:14222", "--stream", "soak", "--stream-max-size", f"{STREAM_MIB}M",
                  "--patience", str(PATIENCE_SECONDS)]
        local, *hosts = (f"{self.shm_name}.{suffix}" for suffix in ("local", "host0", "host1"))
        forwarders = [Service(f"forwarder{n}", [qtree, "forward", "--shm", name, *stream, "--protocol", "raft"],
                              self.logs, "qtree: forwarding") for n, name in enumerate(hosts)]
        self.clusters = [Cluster(self, "sidecar", [local, local], [], ["--shm", local]),
                         Cluster(self, "checker", hosts, [self.broker, *forwarders], stream)]

    def note(self, text):
        with (self.logs / "soak.log").open("a") as log:
            print(time.strftime("%H:%M:%S"), text, file=log)

    def shm_files(self):
        return list(Path("/dev/shm").glob(f"qtree.{self.shm_name}.*"))

    def plan(self, cluster, calm):
        """The actions of a round, each with its tick. The seed fixes them, though not their timing."""
        pick, last = self.random, TICKS_IN_A_ROUND - 1
        forks = {}
        for fork in range(2):
            first, second = pick.choice(cluster.hosts), pick.choice(cluster.hosts)
            yield pick.randint(0, last // 2), lambda f=fork, h=first: forks.update({f: cluster.begin_fork(h)})
            yield pick.randint(last // 2 + 1, last), lambda f=fork, h=second: cluster.end_fork(h, forks[f])

        def kill(service, how):
            # With the broker away, the others would use all their patience before they stop.
            away = self.broker in cluster.servers and self.broker.process is None
            cluster.kill(service, signal.SIGKILL if away else how)

        for service in cluster.replicas + ([] if calm else cluster.servers):
            if pick.random() < (0.6 if service is cluster.monitor else 0.3):
                tick, how = pick.randint(0, last), pick.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM])
                needs = [self.broker] if service in cluster.servers and self.broker in cluster.servers else []
                yield tick, lambda s=service, h=how: kill(s, h)
                yield tick + pick.randint(0, 10), lambda s=[*needs, service]: cluster.start(s)
        if pick.random() < 0.3:
            victim = pick.choice(cluster.servers) if not calm and pick.random() < 0.5 else None
            group, delay_seconds = pick.randint(1, LASTING_GROUPS), pick.random() / 20
            yield pick.randint(0, last), lambda: cluster.restore(group, victim, delay_seconds)

    def healthy_stretch(self):
        def troubles():
            time.sleep(TICK_SECONDS)
            return [trouble for cluster in self.clusters if (trouble := cluster.trouble())]

        for cluster in self.clusters:
            cluster.resolve()
        # What the last round left waiting or silent shows only once it has had time to settle.
        settled_at = time.monotonic() + SETTLE_SECONDS + 2
        while (found := troubles()) or time.monotonic() < settled_at:
            if time.monotonic() > settled_at + PATIENCE_SECONDS:
                raise Failure(f"it does not settle: {found}")
        for _ in range(TICKS_IN_A_HEALTHY_STRETCH):
            if found := troubles():
                raise Failure(f"a healthy cluster is not watching: {found}")
            self.tally["healthy samples, all watching"] += len(self.clusters)

    def measure(self):
        files = self.shm_files()
        readings = {("/dev/shm", "all"): used_bytes(files), ("files", "in /dev/shm"): len(files),
                    ("disk", "broker"): used_bytes((self.directory / "broker").rglob("*"))}
        for cluster in self.clusters:
            readings["disk", cluster.name] = used_bytes(cluster.home.rglob("*"))
            for service in cluster.servers + cluster.replicas:
                if service is not self.broker:
                    readings.update({(gauge, service.name): n for gauge, n in service.readings().items()})
        for key, reading in readings.items():
            self.readings[key].append(reading)

    def run(self, seconds):
        for cluster in self.clusters:
            cluster.start(cluster.servers + cluster.replicas)
        started = time.monotonic()
        while (progress := (time.monotonic() - started) / seconds) < 1:
            # A restart would hide a leak, so for a third of the run only producers are killed.
            calm = 0.55 < progress < 0.88
            actions = [action for cluster in self.clusters for action in self.plan(cluster, calm)]
            for tick in range(TICKS_IN_A_ROUND):
                for cluster in self.clusters:
                    cluster.tick()
                for _, act in filter(lambda action: action[0] == tick, actions):
                    act()
                time.sleep(TICK_SECONDS)
            for cluster in self.clusters:
                cluster.end_round()
            self.measure()
            self.tally["rounds"] += 1
            if self.tally["rounds"] % ROUNDS_BETWEEN_HEALTHY_STRETCHES == 0:
                self.healthy_stretch()
        self.healthy_stretch()
        for cluster in self.clusters:
            cluster.finish()
        self.judge()

    def judge(self):
        print(*(f"{count:>10}  {what}" for what, count in sorted(self.tally.items())), sep="\n")
        print("Peaks in each quarter of the run:")
        table = {key: peaks_by_quarter(readings) for key, readings in sorted(self.readings.items())}
        for (gauge, whose), peaks in table.items():
            unit, name = (MIB, "MiB") if ALLOWANCES[gauge][0] > MIB else (1, "")
            print(*(f"{peak / unit:>7.1f}" for peak in peaks), f" {name:3} {gauge}, {whose}")
        for (gauge, whose), peaks in table.items():
            if max(peaks[2:]) > max(peaks[:2]) + ALLOWANCES[gauge][self.tally["rounds"] >= ROUNDS_TO_FILL]:
                raise Failure(f"{gauge} is not flat: {whose}")
        if left := self.shm_files():
            raise Failure(f"files are left in /dev/shm: {left}")
        if self.tally["forks missed in a round with a loss"] > self.tally["forks found"]:
            raise Failure("most forks were missed")

    def close(self):
        for service in (service for cluster in self.clusters for service in cluster.replicas + cluster.servers):
            if service.process is not None:
                service.process.kill()
                service.process.wait()
        for path in self.shm_files():
            path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--qtree", required=True)
    parser.add_argument("--nats-server", default=shutil.which("nats-server") or "/usr/sbin/nats-server")
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--seed", type=int, default=random.randrange(1 << 32))
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no process is left behind.
    directory = Path(tempfile.mkdtemp(prefix="qtree-soak-"))
    print(f"Soaking for {options.seconds:g} s with --seed {options.seed}, in {directory}", flush=True)
    with contextlib.closing(Soak(options.qtree, options.nats_server, directory, options.seed)) as soak:
        try:
            soak.run(options.seconds)
        except Failure as failure:
            sys.exit(f"FAILED: {failure}\nThe logs are in {soak.logs}")
    shutil.rmtree(directory)
    print("PASSED")


if __name__ == "__main__":
    main()
