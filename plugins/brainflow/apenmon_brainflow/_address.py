"""Parses `BOARD,NAME=VALUE,...` into BrainFlow's board id and parameters."""

import re
from pathlib import Path
from typing import Any

from apenmon.plugin import InputError

_EXAMPLE = "brainflow:cyton,serial_port=COM3"


def parse_address(address: str) -> tuple[int, Any]:
    from brainflow.board_shim import BoardIds, BrainFlowInputParams

    # Only a comma before NAME= divides, so that a file's name may hold one.
    name, *options = re.split(r",\s*(?=\w+=)", address)
    board, parameters = _board_id(name), BrainFlowInputParams()
    for key, _, value in (option.partition("=") for option in options):
        if key not in vars(parameters):
            known = ", ".join(vars(parameters))
            raise InputError(f"BrainFlow has no parameter {key}. It has: {known}.")
        if key == "master_board":
            parameters.master_board = _board_id(value)
        elif isinstance(getattr(parameters, key), str):
            setattr(parameters, key, value)
        elif value.isdecimal():
            setattr(parameters, key, int(value))
        else:
            raise InputError(f"BrainFlow's {key} is a whole number, not {value!r}.")
    is_playback = board == BoardIds.PLAYBACK_FILE_BOARD
    if (is_playback or board == BoardIds.STREAMING_BOARD) and parameters.master_board < -1:
        raise InputError("Add the board that made the data, as in ,master_board=cyton")
    if is_playback and not Path(parameters.file).is_file():
        raise InputError(f"There is no file {parameters.file!r} to play. Add ,file=PATH")
    return board, parameters


def _board_id(name: str) -> int:
    from brainflow.board_shim import BoardIds

    boards = {board.name.lower().replace("_board", ""): board.value for board in BoardIds}
    del boards["no"]
    wanted = re.sub(r"[\s-]+(?<=\w.)", "_", name.strip().lower()).replace("_board", "")
    found = {**{str(number): number for number in boards.values()}, **boards}.get(wanted)
    if found is None:
        raise InputError(
            f"BrainFlow has no board {name!r}. Name one, as in {_EXAMPLE}. The boards are: "
            f"{', '.join(sorted(boards))}."
        )
    return int(found)
