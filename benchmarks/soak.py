"""A long case with random faults, kills and resumes: python -m benchmarks.soak [SEED] [N].

It stops at the first broken promise. The tests run three rounds of the same.
"""

import os
import sys
import tempfile
import uuid
from pathlib import Path

from apenmon.core.loopback import loopback_config
from benchmarks._common import machine, table

SPEED = 8


def main(seed: int = 0, rounds: int = 56) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "lsl_api.cfg").write_text(loopback_config(session=uuid.uuid4().hex))
        os.environ.update(LSLAPICFG=str(folder / "lsl_api.cfg"), APENMON_HOME=str(folder / "home"))
        # Imported only now, as liblsl reads its configuration once.
        from tests.soak import soak

        done = soak(folder, seed, rounds, SPEED)
    rows = []
    for fault in sorted({one.fault for one in done}):
        own = [one for one in done if one.fault == fault]
        kills, right = sum(one.kills for one in own), sum(one.right for one in own)
        rows.append((fault, len(own), kills, right, max(one.wrong for one in own)))
    print(f"SIMULATED, seed {seed}, at {SPEED} times real time. {machine()}\n")
    print(table(("sender", "rounds", "kills", "right readings", "most wrong in a round"), rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
