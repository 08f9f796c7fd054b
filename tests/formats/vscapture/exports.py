"""Rows as VSCapture's source code writes them."""

import numpy as np

from tests.formats.text.tables import WAVE, stamps

ROWS = np.arange(1500)
MICROVOLTS = WAVE[:, 0].round(1)
DATED = "%d-%m-%Y %H:%M:%S.000"
TIMES = stamps(np.arange(12) * 5, DATED)
DRAEGER = "Time,Compliance,InspSevofluranePct,ExpSevofluranePct,EndTidalCO2kPa"
FITTING, SHORT, LONG = "  45, 3.1, 2.0, 4.6", " 3.1, 2.0, 4.6", "  45,  12, 3.1, 2.0, 4.6"
LOCAL = [str(value).replace(".", ",") for value in MICROVOLTS]
WAVES = {
    "EEG1": (
        128,
        stamps(ROWS // 16 / 8, "%d-%m-%Y %H:%M:%S.%f"),
        (ROWS / 128).round(3),
        MICROVOLTS,
    ),
    "DRI_WF_EEG1": (100, stamps(ROWS // 100, "%H:%M:%S"), (10 * MICROVOLTS).round().astype(int)),
    "DRI_WF_ENT_100": (100, stamps(ROWS // 100, "%I:%M:%S %p"), MICROVOLTS),
    "ENT_100": (100, stamps(ROWS // 100, "%H:%M:%S"), LOCAL),
    "NOM_EEG_ELEC_POTL_CRTX": (
        125,
        stamps(ROWS // 32 * 0.256, "%d-%m-%Y %H:%M:%S.%f"),
        80_000_000 + ROWS // 32 * 2048,
        stamps(ROWS // 32 * 0.256 + 0.3, "%d-%m-%Y %H:%M:%S.%f"),
        LOCAL,
    ),
}
