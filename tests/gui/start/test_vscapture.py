import numpy as np

from apenmon.case.case import open_case
from apenmon.gui.charts.indicators import IndexChart
from tests.formats.vscapture.writer import (
    write,
    writer,  # noqa: F401
    writes,
)
from tests.support import settings


def drawn(chart):
    """The times and values of the monitor's index. The writer gives it as 40 plus the second."""
    return (each[np.isfinite(chart.monitor.yData)].tolist() for each in chart.monitor.getData())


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
    times, values = drawn(chart)
    assert values[0] == 40  # It does not wait for our first epoch.
    # Each value is stamped at a whole second, or a moment after it.
    assert set(np.subtract(values, times)) in ({39}, {40})
    readings = user.page.frame.channel_results.readings
    known = np.isfinite(readings["bis"])
    assert readings["bis"][known].tolist() == [40 + int(time_s) for time_s in readings.times[known]]


def test_a_replay_draws_the_monitor_s_index_once_after_a_seek_back(user, tmp_path):
    write(tmp_path, writes("GE", 20))
    user.replay(open_case(tmp_path, settings()), at_s=18)
    user.seek(12)
    times, values = drawn(user.page.findChild(IndexChart))
    assert times == [*range(13)]
    assert values == [40 + int(time_s) for time_s in times]
