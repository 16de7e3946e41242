"""Seeded damage to a file, for the readers' tests."""

import logging

import numpy as np

from p1ac_ros import InputError

_SCRAPS = [
    *(bytes([byte]) for byte in b'\0\t\n\r "#&*,-.:;[]{}|\\\xe9\xff'),
    *b"nan inf 1e999 1e308 1e-999999 -1 0 --- <<: &a *a !!binary %YAML sep= qw [ns]".split(),
    b"9" * 400,
    b'"\\ud800"',
    b"\xff\xfe",
    "\u00b2\u0663\u2028".encode(),
]


def damaged(content, rng):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        end = start + rng.choice([0, 1, 3, 20, len(content)], p=[0.3, 0.3, 0.2, 0.15, 0.05])
        elsewhere = content[rng.integers(len(content) + 1) :][: rng.integers(30)]
        scrap = (b"", rng.bytes(1), elsewhere, _SCRAPS[rng.integers(len(_SCRAPS))])
        content = content[:start] + scrap[min(rng.integers(6), 3)] + content[end:]
    return content


def fuzz(read, path, content, rounds):
    """Anything but a result, or an input error that names the file, fails the test."""
    rng, refusals = np.random.default_rng(0), []
    logging.disable(logging.WARNING)
    try:
        for _ in range(rounds):
            path.write_bytes(damaged(content, rng))
            try:
                read(path)
            except InputError as error:
                refusals.append(str(error))
    finally:
        logging.disable(logging.NOTSET)
    assert 0 < len(refusals) < rounds, f"{len(refusals)} of {rounds} were refused"
    unnamed = [message for message in refusals if path.name not in message]
    assert not unnamed, unnamed[:3]
