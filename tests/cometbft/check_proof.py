"""Checks a file from `qtree check --proof` as a third party would, with the openssl program.

Prints "RULE CULPRIT HEIGHT" for each proof, and fails at the first that does not hold.
"""

import base64
import hashlib
import json
import pathlib
import subprocess
import sys
import tempfile


def varint(data):
    number = 0
    for index, byte in enumerate(data):
        number |= (byte & 127) << 7 * index
        if byte < 128:
            return number, data[index + 1:]
    sys.exit("a number is cut short")


def fields(data):
    found = {}
    while data:
        tag, data = varint(data)
        if tag & 7 == 0:
            value, data = varint(data)
        elif tag & 7 == 1:
            value, data = int.from_bytes(data[:8], "little"), data[8:]
        else:
            size, data = varint(data)
            value, data = data[:size], data[size:]
        found[tag >> 3] = value
    return found


def require(condition, cause):
    if not condition:
        sys.exit(cause)


def signed_vote(proof, vote):
    """The type, round and block id that the signed bytes themselves give."""
    message = bytes.fromhex(vote["message"])
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        (scratch / "key").write_bytes(base64.b64decode("MCowBQYDK2VwAyEA" + proof["public_key"]))
        (scratch / "message").write_bytes(message)
        (scratch / "signature").write_bytes(bytes.fromhex(vote["signature"]))
        command = "openssl pkeyutl -verify -rawin -pubin -inkey key -in message -sigfile signature"
        result = subprocess.run(command.split(), cwd=scratch, capture_output=True, check=False)
    require(result.returncode == 0, "bad signature")
    signed = fields(varint(message)[1])
    kind, number, block = ("prevote", "precommit")[signed[1] - 1], signed.get(3, 0), signed.get(4, b"")
    require((signed[2], signed[6].decode()) == (proof["height"], proof["chain_id"]), "another height or chain")
    shown = (vote["type"], vote["round"], bytes.fromhex(vote["block"]))
    require(shown == (kind, number, fields(block).get(1, b"")), "a vote is not as signed")
    return kind, number, block


def main():
    header, *proofs = map(json.loads, pathlib.Path(sys.argv[1]).read_text().splitlines())
    require(header == {"qtree_proof": 1}, "unknown version")
    for proof in proofs:
        address = hashlib.sha256(base64.b64decode(proof["public_key"])).digest()[:20]
        require(address == bytes.fromhex(proof["address"]), "another's address")
        first, second = (signed_vote(proof, vote) for vote in proof["votes"])
        require(first[2] != second[2], "the votes agree")
        if proof["rule"] == "double-vote":
            require(first[:2] == second[:2], "the votes are of different steps")
        else:
            require(first[0] == "precommit" and second[:2] == ("prevote", first[1] + 1), "no lock")
            require(first[2] and second[2], "a vote is for nil")
        print(proof["rule"], proof["culprit"], proof["height"], *filter(None, [proof.get("rests_on")]))


main()
