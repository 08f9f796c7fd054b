"""Only BrainFlow's synthetic board is opened, so nothing is scanned for."""

import pytest

from apenmon import registry
from apenmon.gui.start import live_sources as board_form

SIMULATED = "Simulated, for practice"


def test_a_board_is_chosen_and_monitored_on_the_ticked_channel(user):
    pytest.importorskip("apenmon_brainflow")
    user.click("Connect…")
    user.answer({"Board": SIMULATED})
    user.until(user.start_page.start.isEnabled)
    channels = user.start_page.setup.channels
    user.click_item(channels, channels.item(1))
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 0)
    assert [channel.label for channel in user.status.channels] == ["C3"]
    assert user.status.simulated


def test_the_form_asks_for_a_port_and_remembers_it_for_that_board(user, monkeypatch):
    chosen = []
    monkeypatch.setattr(board_form, "plugin_source", lambda _: None)
    monkeypatch.setattr(user.start_page, "choose_board", chosen.append)
    user.click("Connect…")
    user.answer({"Board": "OpenBCI Cyton with Daisy"})
    assert "serial port" in user.dialog().error.text()
    user.answer({"Connection": " COM3"})
    user.click("Connect…")
    user.answer({})
    user.click("Connect…")
    user.answer({"Board": "Muse 2"})
    assert chosen == [*2 * ["brainflow:cyton_daisy,serial_port=COM3"], "brainflow:muse_2"]


def test_a_missing_plugin_is_named(user, monkeypatch):
    monkeypatch.setattr(registry, "load_plugins", lambda _: registry.LoadedPlugins())
    user.click("Connect…")
    user.answer({"Board": SIMULATED})
    assert "needs the plugin brainflow" in user.dialog().error.text()


def test_brainflow_knows_every_board_that_is_offered():
    address = pytest.importorskip("apenmon_brainflow._address")
    for board, (_, link) in board_form._BOARDS.items():
        if board and link:
            _, parameters = address.parse_address(f"{board}{link.prefix}X")
            assert "X" in vars(parameters).values()
