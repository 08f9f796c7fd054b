from apenmon.core import progress as module
from apenmon.core.progress import Compilation, Progress


def test_without_a_cache_the_message_does_not_promise_only_once(monkeypatch):
    monkeypatch.setattr(module, "_QUIET_S", 0)
    compilation, told = Compilation(), []
    compilation.can_cache = False
    with compilation.reported_to(Progress(told.append)):
        compilation.step()
    assert "at every start" in str(told[0])


def test_only_a_long_compilation_is_reported_and_only_to_the_latest_listener(monkeypatch):
    times = iter([0, 0.5, 1.2, 2, 3.3, 100])
    monkeypatch.setattr(module, "monotonic", lambda: next(times))
    compilation, terminal, window = Compilation(), [], []
    with (
        compilation.reported_to(Progress(terminal.append)),
        compilation.reported_to(Progress(window.append)),
    ):
        for _ in range(6):
            compilation.step()
    assert [message.values["step"] for message in window] == [3, 5]
    assert not terminal
