"""Sends commands to a test's monitors, and prints their output. Far quicker to start than `ceph`.

Usage: mon_command.py CONFIG JSON_COMMAND...
"""

import sys

import rados


def main(config: str, *commands: str) -> int:
    cluster = rados.Rados(conffile=config)
    cluster.connect()
    for command in commands:
        code, output, message = cluster.mon_command(command, b"")
        print(output.decode(), message, flush=True)
        if code != 0:
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
