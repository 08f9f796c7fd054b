"""Long cases with random faults, kills and resumes: python -m benchmarks.soak [SEED] [ROUNDS].

It stops at the first broken promise. The tests run three rounds of the same.
"""

import os
import sys
import tempfile
import uuid
from pathlib import Path

from apenmon.core.liblsl import loopback_config
from benchmarks._common import machine, table

SPEED = 8


def main(seed: int = 0, rounds: int = 18) -> None:
    """One case of so many rounds for each kind of device."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "lsl_api.cfg").write_text(loopback_config(session=uuid.uuid4().hex))
        os.environ.update(LSLAPICFG=str(folder / "lsl_api.cfg"), APENMON_HOME=str(folder / "home"))
        # Imported only now, as liblsl reads its configuration once.
        from tests.soak import DEVICES, soak

        for number, (kind, device) in enumerate(DEVICES.items()):
            (folder / kind).mkdir()
            done = soak(folder / kind, device, len(DEVICES) * seed + number, rounds, SPEED)
            for fault in sorted({one.fault for one in done}):
                own = [one for one in done if one.fault == fault]
                kills, right = sum(one.kills for one in own), sum(one.right for one in own)
                rows.append((kind, fault, len(own), kills, right, max(one.wrong for one in own)))
    print(f"SIMULATED, seed {seed}, at {SPEED} times real time. {machine()}\n")
    print(table(("device", "fault", "rounds", "kills", "right", "most wrong in a round"), rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
