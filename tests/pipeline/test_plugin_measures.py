import copy
import math

import numpy as np
import pytest

from apenmon.core.messages import InputError
from apenmon.pipeline.plugin_measures import PluginMeasures
from tests.plugin_packages import install as install
from tests.plugin_packages import measure

EPOCH = np.arange(5.0)


def test_all_installed_measures_are_computed_by_default(install):
    install("measures", "mean", measure("return epoch.mean()"))
    install("measures", "rate", measure("return np.float32(rate)"))
    measures = PluginMeasures(None)
    assert measures.labels == {"mean": "A measure", "rate": "A measure"}
    assert measures.compute(EPOCH, 125.0) == {"mean": 2.0, "rate": 125.0}
    assert measures.take_notices() == []


def test_only_the_wanted_measures_are_computed_in_the_order_asked(install):
    for name in ("a_a", "b", "c"):
        install("measures", name, measure("return 1"))
    install("measures", "broken", "raise RuntimeError")
    measures = PluginMeasures(("c", "A-a", "c"))
    assert list(measures.compute(EPOCH, 0)) == ["c", "a_a"]
    assert measures.take_notices() == []
    assert PluginMeasures(()).labels == {}


def test_an_unknown_measure_is_refused_with_those_that_are_installed(install):
    install("measures", "mean", measure("return 1"))
    with pytest.raises(InputError, match=r"'median'\. Installed: mean"):
        PluginMeasures(("median",))
    with pytest.raises(InputError, match="apenmon plugins complexity"):
        PluginMeasures(("sample_entropy",))


@pytest.mark.parametrize("wanted", [None, ("broken",)])
def test_a_measure_that_fails_to_load_is_reported_once(install, wanted):
    install("measures", "broken", "raise RuntimeError('no licence')")
    measures = PluginMeasures(wanted)
    [notice] = measures.take_notices()
    assert notice.is_warning
    assert "no licence" in str(notice)
    assert (measures.labels, measures.take_notices()) == ({}, [])


@pytest.mark.parametrize("name", ["apen", "Trend", "time_s", "file", "+cmd", "a,b"])
def test_a_measure_cannot_take_the_name_of_a_core_column_or_an_unsafe_one(install, name):
    install("measures", name, measure("return 1"))
    measures = PluginMeasures(None)
    assert measures.compute(EPOCH, 0) == {}
    assert "Rename it" in str(measures.take_notices()[0])


@pytest.mark.parametrize(
    "body",
    [
        "return 1 / 0",
        "raise SystemExit",
        "return None",
        "return '1.5'",
        "return True",
        "return 1j",
        "return epoch",
        "return np.inf",
        "return 10**400",
        "epoch[0] = 9",
    ],
)
def test_a_measure_that_misbehaves_gives_nan_and_is_reported_once(install, body):
    install("measures", "bad", measure(body))
    install("measures", "good", measure("return epoch[0]"))
    measures = PluginMeasures(None)
    for _ in range(3):
        values = measures.compute(EPOCH, 125.0)
        assert math.isnan(values["bad"])
        assert values["good"] == 0
    [notice] = measures.take_notices()
    assert "plugin bad" in str(notice)


def test_a_measure_that_failed_on_one_epoch_gets_the_next(install):
    install("measures", "inverse", measure("return 1 / rate"))
    measures = PluginMeasures(None)
    assert math.isnan(measures.compute(EPOCH, 0)["inverse"])
    assert measures.compute(EPOCH, 4)["inverse"] == 0.25


def test_nan_is_an_answer_and_no_failure(install):
    install("measures", "undefined", measure("return np.nan"))
    measures = PluginMeasures(None)
    assert math.isnan(measures.compute(EPOCH, 0)["undefined"])
    assert measures.take_notices() == []


def test_a_measure_that_unlocks_its_epoch_changes_no_other(install):
    install("measures", "a", measure("epoch.flags.writeable = True; epoch[:] = 0; return 0"))
    install("measures", "b", measure("return epoch.sum()"))
    assert PluginMeasures(None).compute(EPOCH, 0) == {"a": 0, "b": 10}


def test_a_copy_made_for_seeking_does_not_report_again(install):
    install("measures", "bad", measure("return None"))
    measures = PluginMeasures(None)
    snapshot = copy.deepcopy(measures)
    measures.compute(EPOCH, 0)
    assert measures.take_notices()
    snapshot.compute(EPOCH, 0)
    assert snapshot.take_notices() == []
