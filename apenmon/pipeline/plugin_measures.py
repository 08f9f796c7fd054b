"""Computes the plugins' measures, so that none of them can stop the monitor."""

import math
import re
from numbers import Real
from typing import Self, cast

import numpy as np

from apenmon import registry
from apenmon.core.messages import NO_REASON, InputError, Message
from apenmon.core.streams import Floats
from apenmon.pipeline.reading import COLUMNS
from apenmon.pipeline.recorded import RECORDED
from apenmon.plugin import Measure

_CORE_COLUMNS = {"file", "time_s", "channel", "kind", "quality", "reason", "m", *COLUMNS, *RECORDED}
_BUNDLED_MEASURES = {"sample_entropy": "complexity", "permutation_entropy": "complexity"}


class PluginMeasures:
    """The measures named in `wanted`, or with None all that are installed."""

    def __init__(self, wanted: tuple[str, ...] | None) -> None:
        self.labels: dict[str, str] = {}
        """The label of each measure in use, by its column name."""
        self._measures: dict[str, Measure] = {}
        self._notices: list[Message] = []
        self._reported: set[str] = set()
        if wanted is not None and not wanted:
            return
        loaded = registry.load_plugins(registry.MEASURES)
        if wanted is None:
            self._notices += loaded.problems
        names = loaded.working if wanted is None else [_find(name, loaded) for name in wanted]
        for name in dict.fromkeys(names):
            if problem := loaded.failed.get(name) or column_name_problem(name):
                self._notices.append(problem)
            else:
                self._measures[name] = cast(Measure, loaded.working[name])
                self.labels[name] = " ".join(self._measures[name].label.split())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # A replay seeks by copying the pipeline. A plugin need not be copyable, and a
        # failure that was reported stays reported.
        return self

    def compute(self, epoch: Floats, rate: float) -> dict[str, float]:
        """Compute every measure of the epoch, with NaN for one that fails."""
        return {name: self._compute_one(name, epoch, rate) for name in self._measures}

    def take_notices(self) -> list[Message]:
        """Return what has gone wrong since the last call."""
        notices, self._notices = self._notices, []
        return notices

    def _compute_one(self, name: str, epoch: Floats, rate: float) -> float:
        # A copy, because compiled code can write to an array that is marked read-only.
        copy = np.array(epoch, dtype=np.float64)
        copy.flags.writeable = False
        try:
            return _as_number(self._measures[name].compute(copy, rate))
        except registry.PLUGIN_FAILURES as error:
            if name not in self._reported:
                self._reported.add(name)
                notice = registry.plugin_warning(
                    "measure_failed",
                    "The plugin {name} failed: {cause} Its value is left blank whenever it fails.",
                    name=name,
                    cause=registry.describe_failure(error),
                )
                self._notices.append(notice)
            return math.nan


def column_name_problem(name: str) -> Message:
    """Say why a measure cannot have this name, if it cannot."""
    if name.lower() in _CORE_COLUMNS:
        template = "The plugin {name} is not used: apenmon has a column of that name. Rename it."
        return registry.plugin_warning("column_name_taken", template, name=name)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]*", name):
        template = (
            "The plugin {name} is not used: a column's name is a letter and then letters, "
            "digits, _ . or -. Rename it."
        )
        return registry.plugin_warning("column_name_invalid", template, name=name)
    return NO_REASON


def _find(wanted: str, loaded: registry.LoadedPlugins) -> str:
    """Return the name of the installed measure that the user means, whatever its case."""
    installed = [*loaded.working, *loaded.failed]
    if wanted in installed:
        return wanted
    for name in installed:
        if _normalised(name) == _normalised(wanted):
            return name
    if plugin := _BUNDLED_MEASURES.get(_normalised(wanted)):
        raise registry.missing_plugin(f"The measure {wanted}", plugin)
    raise InputError(
        f"There is no measure named {wanted!r}. Installed: {', '.join(installed) or 'none'}. "
        "`apenmon plugins` shows what can be added."
    )


def _normalised(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _as_number(value: object) -> float:
    if type(value) is float and not math.isinf(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise registry.BrokenContractError(
            f"it returned a {type(value).__name__} in place of a number"
        )
    if math.isinf(value):
        raise registry.BrokenContractError(
            f"it returned {value} in place of a finite number or NaN"
        )
    return float(value)
