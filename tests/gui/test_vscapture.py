from apenmon.gui.charts.depth_index import IndexChart
from tests.session.live.vscapture.test_folder import writer  # noqa: F401


def test_a_folder_is_followed_with_the_monitor_s_index_beside_ours(user, tmp_path, writer):  # noqa: F811
    (folder := tmp_path / "theatre 3").mkdir()
    user.click("Follow…")
    user.name_file(folder)
    user.until(user.start_page.start.isEnabled)
    writer(folder, "BIS")
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 10)
    assert [channel.label for channel in user.status.channels] == ["EEG1"]
    assert (user.status.et, user.status.agent) == (2.0, "sevoflurane")
    chart = user.page.findChild(IndexChart)
    user.until(lambda: chart.isVisible() and chart.monitor.yData is not None)
    assert chart.monitor.yData[0] == 40
