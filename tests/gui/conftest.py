import pytest

from apenmon.gui.app import open_window
from tests.gui.user import User


@pytest.fixture(autouse=True)
def as_new_user(own_home):
    """No window remembers another test's."""


@pytest.fixture
def new_user(qtbot):
    """Opens a window, as starting the program again would. Its layout shows every number."""
    users = []

    def open_one(layout="research"):
        users.append(User(qtbot, open_window()))
        users[-1].page.layouts.given = layout
        return users[-1]

    yield open_one
    for user in users:
        session = user.window.session
        user.window.shut_down()
        user.window.deleteLater()
        assert session is None or session.wait(60)


@pytest.fixture
def user(new_user, tmp_path):
    yield new_user()
    # The window catches its own errors to show them, so only the log tells of one.
    log = tmp_path / "home" / "logs" / "apenmon.log"
    assert not log.exists(), log.read_text(encoding="utf-8")
