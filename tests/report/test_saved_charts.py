import base64
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from pypdf import PdfReader

from apenmon.case.case import open_case
from apenmon.case.table import Rows
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.report.case.course import TimeCourse
from apenmon.report.drawing import line
from apenmon.report.saved_charts import save_chart, time_drawings
from tests.report.pages import sheets, svg_texts, text_boxes
from tests.support import settings, write_edf


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    path = write_edf(tmp_path_factory.mktemp("a") / "a.edf", 60, labels=["EEG"])
    case = open_case(path, settings())
    results = case.results(details=True)
    whole = TimeCourse.of(results, case.readings_in(results), "uV", case.settings, 60.0)
    return replace(whole, markers=[Marker(5.0, "before"), Marker(35.0, "$inside$")])


def drawing(course, title, extra=None):
    return next(one for one in time_drawings(course, extra or {}) if one.title == title)


def test_a_chart_has_the_stretch_in_view_with_its_events_and_curves(course, tmp_path):
    other = replace(course.readings, channel="_other")
    view = replace(course, start_s=30.0, end_s=40.0, overlaid=[other], shows_fixed=True)
    chart = drawing(view, "All the time charts", {"r": "Tolerance"})
    save_chart(chart, tmp_path / "a.svg", ["A caption"], simulated=False)
    texts = set(svg_texts((tmp_path / "a.svg").read_text("utf-8")))
    assert {"0:00:30", "0:00:40", "1 · 0:00:35 · $inside$", "A caption"} <= texts
    assert {"Tolerance", "At r = 0.2", " _other"} <= texts
    assert not any("before" in text or "SIMULATED" in text for text in texts)


def test_another_monitor_s_vital_signs_have_a_chart(course, tmp_path):
    assert "Vital signs" not in [each.title for each in time_drawings(course, {})]
    values = {"hr": 72, "sbp": 120, "map": 87, "spo2": 97}
    columns = {name: np.full(60, float(value)) for name, value in values.items()}
    chart = drawing(replace(course, monitors=Rows(np.arange(60.0), columns)), "Vital signs")
    save_chart(chart, tmp_path / "a.svg", [], simulated=False)
    texts = set(svg_texts((tmp_path / "a.svg").read_text("utf-8")))
    assert {"HR (1/min)", "MAP, Systolic (mmHg)", "SpO₂ (%)", "120"} <= texts


def test_a_pdf_is_180_mm_wide_and_says_if_it_is_simulated(course, tmp_path):
    save_chart(drawing(course, "ApEn"), tmp_path / "a.pdf", [], simulated=True)
    (sheet,) = PdfReader(tmp_path / "a.pdf").pages
    assert float(sheet.mediabox.width) / 72 * 25.4 == pytest.approx(180)
    assert "SIMULATED" in sheets(tmp_path / "a.pdf")[0]


def test_a_figure_has_the_chosen_size_whole_labels_and_one_image_at_300_ppi(course, tmp_path):
    words = [f"word{number}" for number in range(30)]
    chart = drawing(replace(course, markers=[Marker(5.0, " ".join(words))]), "All the time charts")
    size = {"simulated": True, "width_mm": 85, "height_mm": 140}
    save_chart(chart, tmp_path / "a.pdf", [], **size)
    (sheet,) = PdfReader(tmp_path / "a.pdf").pages
    assert np.array(sheet.mediabox[2:], float) / 72 * 25.4 == pytest.approx([85, 140])
    assert set(words) <= set(sheets(tmp_path / "a.pdf")[0].split())
    assert all(
        left > 0 and right < 85 / 25.4 for left, right, *_ in text_boxes(tmp_path / "a.pdf")[0]
    )
    save_chart(chart, tmp_path / "a.svg", [], **size)
    images = ElementTree.parse(tmp_path / "a.svg").findall(".//{*}image")
    (wide,) = (image for image in images if float(image.get("width")) > 20)
    png = base64.b64decode(wide.get("{http://www.w3.org/1999/xlink}href").partition(",")[2])
    assert 72 * int.from_bytes(png[16:20]) / float(wide.get("width")) == pytest.approx(300, abs=1)
    with pytest.raises(InputError, match=r"needs a height of \d+ mm"):
        save_chart(chart, tmp_path / "b.svg", [], **size | {"height_mm": 30})


def test_a_long_line_keeps_its_peaks_and_blanks():
    time_s, values = np.arange(20_000.0), np.full(20_000, 50.0)
    values[[7001, 9003, 12_345]] = 79, 12, np.nan
    line(axes := Figure().add_subplot(), time_s, time_s, values)
    x, y = axes.lines[0].get_data()
    assert len(x) < 2000
    assert {(7001, 79), (9003, 12)} <= set(zip(x, y, strict=True))
    assert x[np.isnan(y)].tolist() == [12_345]


def test_another_format_is_refused(course, tmp_path):
    with pytest.raises(InputError, match=r"must end in \.svg, \.pdf or \.png"):
        save_chart(drawing(course, "ApEn"), tmp_path / "a.jpg", [], simulated=False)
    assert not list(tmp_path.iterdir())
