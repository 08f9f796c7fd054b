"""Takes the manual's pictures, from simulated data. Run it as `python -m docs.pictures`.

It follows the guides in a real window, with no display, so it also shows that their steps work.
"""

import io
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from PyQt6.QtCore import QBuffer
from PyQt6.QtWidgets import QWidget
from pytestqt.qt_compat import qt_api
from pytestqt.qtbot import QtBot

from apenmon.case.case import open_case
from apenmon.core.liblsl import confine_lsl
from apenmon.gui.app import open_window
from apenmon.gui.widgets import Label
from apenmon.live.demo import demo_case
from apenmon.live.outlet import LslPlayer
from apenmon.pipeline.settings import Settings
from apenmon.simulator.case import write_cohort
from tests.gui.user import User

IMAGES = Path(__file__).resolve().parent / "images"
_SETTINGS = Settings(measures=())
_PATIENT = {
    "Study code": "SIMULATED 01", "Age (years)": "58", "Weight (kg)": "74", "Height (cm)": "171",
    "Sex": "F",
}  # fmt: skip
_HOST_COLUMN = 4
# In widths, down to the end of the time course.
_REPORT_HEIGHT = 1.13


def save(name: str, picture: Image.Image) -> None:
    palette = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    palette.save(IMAGES / f"{name}.png", optimize=True)


def take(name: str, widget: QWidget) -> None:
    for label in widget.findChildren(Label):
        if label.isVisible() and os.environ["APENMON_HOME"] in label.text():
            raise RuntimeError(f"The picture {name} would name a folder: {label.text()}")
    buffer = QBuffer()
    widget.grab().save(buffer, "PNG")
    save(name, Image.open(io.BytesIO(buffer.data().data())))


@contextmanager
def simulated_device(speed: float) -> Iterator[None]:
    player = LslPlayer(demo_case(_SETTINGS), "SIMULATED", speed)
    stopping = threading.Event()

    def send() -> None:
        player.wait_for_listener(600, stopping)
        player.run(stopping)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        stopping.set()
        sender.join()
        player.close()


def live_case(user: User, config: Path) -> None:
    streams = user.start_page.streams
    user.until(lambda: len(streams.rows()) == 3)
    for item in streams.rows():
        user.click_item(streams, item)
    user.until(user.start_page.start.isEnabled)
    user.settle()
    for item in streams.rows():
        item.setText(_HOST_COLUMN, "laptop")
    take("start", user.window)
    user.start_page.setup.preset.choose(str(config))
    user.click("Start monitoring")
    user.until(lambda: user.page.isVisible() and user.status.position_s > 10)
    user.click("Patient…")
    user.answer(_PATIENT)
    # This patient blinks until 0:38.
    user.until(lambda: user.status.position_s > 32)
    user.page.status_bar.show_message("")
    take("signal", user.window)
    user.press("B")
    user.type(user.dialog().amount, "150")
    user.settle()
    take("dose", user.dialog())
    user.answer({})
    user.click("End case")
    user.click("Stop", user.dialog())
    user.until(user.start_page.review_offer.isVisible)
    user.click("Review it")
    user.until(lambda: user.window.review.is_settled())
    user.click("Close")
    user.start_page.setup.preset.choose("")


def whole_case(user: User, case: Path) -> None:
    user.replay(open_case(case, _SETTINGS), at_s=1560)
    user.click("Patient…")
    user.answer(_PATIENT)
    user.press("6")
    user.press("Space")
    user.until(lambda: user.status.position_s > 1562 and user.page.is_settled())
    user.page.status_bar.show_message("")
    take("window", user.window)
    user.press("F")
    user.until(user.page.is_settled)
    user.settle()
    take("research", user.window)
    user.press("F")
    user.click("Review")
    review = user.window.review
    user.until(review.is_settled)
    for time_s, key in ((0, "["), (60, "]"), (60, "W"), (780, "]"), (540, "[")):
        review.choose(time_s)
        user.press(key)
    user.press("K")
    user.answer({"Name": "light"})
    user.until(review.is_settled)
    review.status_bar.show_message("")
    take("review", user.window)
    user.click("Report…")
    user.name_file(sheet := case.with_name("report.png"))
    user.until(lambda: sheet.exists() and not review.exports.job.busy)
    with Image.open(sheet) as picture:
        top = picture.crop((0, 0, picture.width, round(picture.width * _REPORT_HEIGHT)))
        save("report", top.resize((900, round(900 * _REPORT_HEIGHT)), Image.Resampling.LANCZOS))
    user.click("Close")


def comparison(user: User, case: Path) -> None:
    (folder := case.with_name("SIMULATED")).mkdir()
    for name in (f"s0{one}-{state}" for one in (1, 2, 3) for state in ("rest", "task")):
        (folder / f"{name}.edf").write_bytes(case.read_bytes())
    user.click("Compare conditions…")
    dialog = user.dialog()
    dialog.add_folder(folder)
    dialog.resize(1000, 520)
    user.settle()
    take("compare", dialog)
    user.click("Close", dialog)


def main() -> None:
    confine_lsl()
    qt_api.set_qt_api("pyqt6")
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(APENMON_HOME=folder, QT_QPA_PLATFORM="offscreen")
        (case,) = write_cohort(Path(folder, "case.edf"), 0, 1, "desflurane")
        # Whichever plugins are installed here stay out of the pictures.
        (config := Path(folder, "plain.toml")).write_text("measures = []\n", "utf-8")
        user = User(QtBot(None), open_window())
        user.window.resize(1366, 768)
        try:
            with simulated_device(speed=2):
                live_case(user, config)
            whole_case(user, case)
            comparison(user, case)
        finally:
            user.window.shut_down()


if __name__ == "__main__":
    main()
