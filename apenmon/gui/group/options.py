"""The settings under the grid."""

from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from apenmon.config.load import preset_names
from apenmon.gui.appearance.formatting import KIND_NAMES
from apenmon.gui.controls.widgets import STRETCH, Label, row
from apenmon.gui.group.analyses import Analysis, Choices
from apenmon.gui.start.fields import AUTOMATIC, Choice


class GroupOptions(QWidget):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__()
        self.preset = Choice({"": "Standard"} | {name: name for name in preset_names()})
        self.kind = Choice(AUTOMATIC | KIND_NAMES)
        self.channel, self.epoch, self.rate, self.unit, self.reference = (
            QLineEdit() for _ in range(5)
        )
        self.baseline = QLineEdit()
        self.baseline.setPlaceholderText("The condition of the first row")
        self.baseline.setAccessibleName("Baseline")
        self.same_length = QCheckBox("Cut all to the same length")
        self.floor, self.sweep = QCheckBox("Fit a floor"), QCheckBox("Sweep m, r and N")
        self.channel.setPlaceholderText("The first that works")
        self.rate.setPlaceholderText("Automatic")
        self.unit.setPlaceholderText("Automatic")
        self.reference.setPlaceholderText("A channel, such as BIS")
        self.reference.setAccessibleName("Reference")
        fields = {"Preset": self.preset, "Signal": self.kind, "Channel": self.channel}
        fields |= {"Epoch": self.epoch, "Rate (Hz)": self.rate, "Unit": self.unit}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(7)
        for place, (name, field) in enumerate(fields.items()):
            field.setAccessibleName(name)
            grid.addWidget(Label(name), place // 3, 2 * (place % 3))
            grid.addWidget(field, place // 3, 2 * (place % 3) + 1)
            grid.setColumnStretch(2 * (place % 3) + 1, 1)
        if analysis == "study":
            self.epoch.setPlaceholderText("As in the preset")
            grid.addWidget(Label("Reference"), 2, 0)
            grid.addWidget(self.reference, 2, 1)
            grid.addLayout(row(self.floor, self.sweep, STRETCH, gap=18), 2, 3, 1, 3)
        else:
            self.epoch.setPlaceholderText("A number, or all (the heart's default)")
            grid.addWidget(Label("Baseline"), 2, 0)
            grid.addWidget(self.baseline, 2, 1)
            grid.addWidget(self.same_length, 2, 3)

    def choices(self) -> Choices:
        lines = (self.channel, self.epoch, self.rate, self.unit)
        channel, epoch, rate, unit = (line.text().strip() for line in lines)
        return Choices(
            *(self.preset.value(), self.kind.value(), channel, epoch, rate, unit),
            same_length=self.same_length.isChecked(),
            baseline=self.baseline.text(),
            reference=self.reference.text().strip(),
            floor=self.floor.isChecked(),
            sweep=self.sweep.isChecked(),
        )
