"""The live source: `apenmon live --stream brainflow:BOARD,NAME=VALUE`."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from apenmon.plugin import Channel, Chunk, InputError, SourceLostError, Stream
from apenmon_brainflow._address import parse_address
from apenmon_brainflow._counter import Counter, SampleTimes

_POLL_S = 0.02
_LEARNING_S = 0.5
_BUFFER_S = 120
# BrainFlow passes these makers' values on as they come: volts, and raw counts.
_UNITS = {"AntNeuro": "V", "Shimmer": None}


class BrainFlowSource:
    def __init__(self) -> None:
        self._has_played = False

    def connect(self, address: str) -> "_Connection":
        from brainflow.board_shim import BoardIds, BoardShim
        from brainflow.exit_codes import BrainFlowError, BrainFlowExitCodes

        BoardShim.disable_board_logger()
        board_id, parameters = parse_address(address)
        if self._has_played:
            raise SourceLostError("the file has been played to its end")
        board = BoardShim(board_id, parameters)
        try:
            description = BoardShim.get_board_descr(board.get_board_id())
            board.prepare_session()
            connection = _Connection(board, description, board.get_board_sampling_rate())
        except BrainFlowError as error:
            _release(board)
            if error.exit_code == BrainFlowExitCodes.INVALID_ARGUMENTS_ERROR:
                raise InputError(
                    f"BrainFlow refused {address}. Add what the board needs, such as "
                    ",serial_port=COM3 or ,mac_address=ADDRESS"
                ) from None
            raise SourceLostError(f"BrainFlow says {error}") from None
        except InputError:
            _release(board)
            raise
        self._has_played = board_id == BoardIds.PLAYBACK_FILE_BOARD
        return connection


class _Connection:
    def __init__(self, board: Any, description: dict[str, Any], rate: int) -> None:
        from brainflow.board_shim import BoardIds

        kind = "eeg" if description.get("eeg_channels") else "ecg"
        self._rows = description.get(f"{kind}_channels")
        if not self._rows:
            raise InputError(f"The board {description['name']} has no EEG or ECG channel.")
        labels = description.get(f"{kind}_names", "").split(",")
        if len(labels) != len(self._rows) or not all(labels):
            labels = [f"{kind.upper()}{number}" for number in range(1, len(self._rows) + 1)]
        units = (unit for maker, unit in _UNITS.items() if description["name"].startswith(maker))
        unit = next(units, "uV")
        channels = tuple(
            Channel(label, unit, "eeg" if kind == "eeg" else "ecg") for label in labels
        )
        is_synthetic = board.get_board_id() == BoardIds.SYNTHETIC_BOARD
        name = f"BrainFlow {description['name']}"
        self.stream = Stream(name, float(rate), channels, kind.upper(), simulated=is_synthetic)
        self._board = board
        self._description = description
        self._is_started = self._has_learnt = False
        self._times: SampleTimes | None = None

    def pull(self, timeout: float) -> Chunk | None:
        from brainflow.exit_codes import BrainFlowError

        deadline = time.monotonic() + timeout
        least = 1 if self._has_learnt else _LEARNING_S * self.stream.rate
        try:
            if not self._is_started:
                # Only now, so that no samples pile up while the monitor gets ready.
                self._board.start_stream(round(_BUFFER_S * self.stream.rate))
                self._is_started = True
            while self._board.get_board_data_count() < least:
                if time.monotonic() >= deadline:
                    return None
                time.sleep(_POLL_S)
            data = self._board.get_board_data()
        except BrainFlowError as error:
            raise SourceLostError(f"BrainFlow says {error}") from None
        times = self._times_of(data)
        kept = np.isfinite(times)
        return Chunk(times[kept], data[self._rows].T[kept])

    def close(self) -> None:
        _release(self._board)

    def _times_of(self, data: np.ndarray) -> np.ndarray:
        stamps = data[self._description["timestamp_channel"]]
        row = self._description.get("package_num_channel")
        if not self._has_learnt:
            # A Ganglion's number is the kind of its packet as well, so it jumps with no loss.
            has_counter = row is not None and "Ganglion" not in self.stream.name
            counter = Counter.learn(data[row]) if has_counter else None
            self._times = SampleTimes(counter, self.stream.rate) if counter else None
            self._has_learnt = True
        return self._times.of(data[row], stamps) if self._times else stamps


def _release(board: Any) -> None:
    from brainflow.exit_codes import BrainFlowError

    with suppress(BrainFlowError):
        board.release_session()
