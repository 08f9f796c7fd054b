import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.gui.charts.indicators import IndexChart
from tests.formats.vscapture.writer import (
    write,
    writer,  # noqa: F401
    writes,
)
from tests.support import settings


def test_a_folder_is_followed_with_the_monitor_s_index_beside_ours(user, tmp_path, writer):  # noqa: F811
    (folder := tmp_path / "theatre 3").mkdir()
    user.click("Follow…")
    user.name_file(folder)
    user.until(user.start_page.start.isEnabled)
    writer(folder, "BIS")
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 9)
    assert [channel.label for channel in user.status.channels] == ["EEG1"]
    assert (user.status.et, user.status.agent) == (2.0, "sevoflurane")
    chart = user.page.findChild(IndexChart)
    user.until(lambda: chart.isVisible() and np.isfinite(chart.monitor.yData).any())
    # The monitor's index is 40 plus the second, and is drawn at each reading.
    times, values = (each[np.isfinite(chart.monitor.yData)] for each in chart.monitor.getData())
    assert values - times == pytest.approx(40, abs=3)


def test_a_replay_draws_the_monitor_s_index_once_after_a_seek_back(user, tmp_path):
    write(tmp_path, writes("GE", 20))
    user.replay(open_case(tmp_path, settings()), at_s=18)
    user.seek(12)
    times, values = user.page.findChild(IndexChart).monitor.getData()
    drawn = np.isfinite(values)
    assert (np.diff(times[drawn]) > 0).all() and times[-1] <= 12
    assert set(range(41, 52)) <= set(values[drawn])
    assert values[drawn] - times[drawn] == pytest.approx(40, abs=1)
