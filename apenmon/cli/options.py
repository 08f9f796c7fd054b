"""The options that several commands share, and the settings that they stand for."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from apenmon.core.liblsl import confine_lsl
from apenmon.core.messages import InputError, Text, printable, worded
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.models import PROPOFOL_MODELS
from apenmon.entropy.limits import DEFINITIONS, RULES

if TYPE_CHECKING:
    from apenmon.core.output_file import OutputFile
    from apenmon.pipeline.settings import Settings

_Command = TypeVar("_Command", bound=Callable[..., Any])


class Positive(click.ParamType):
    """A number above zero. click's own range lets "nan" through."""

    name = "number"

    def __init__(self, *, or_zero: bool = False) -> None:
        self._or_zero = or_zero

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if math.isnan(number) or number < 0 or (number == 0 and not self._or_zero):
            self.fail(f"{value} must be {'0 or more' if self._or_zero else 'above 0'}.", param, ctx)
        return float(number)


class _Epoch(click.ParamType):
    name = "epoch"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> int | str:
        if str(value).strip().lower() == "all":
            return "all"
        try:
            return int(value)
        except ValueError:
            self.fail(f"{value!r} is neither a whole number nor all.", param, ctx)


def notify(text: Text) -> None:
    """Word a message for the terminal, and print it on standard error, away from any CSV."""
    with suppress(OSError):
        click.echo(printable(worded(text)), err=True)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out a table for the terminal, as a line for each row."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def option_group(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Combine options into one decorator, which keeps their order."""

    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _one_of(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


input_options = option_group(
    click.option("--config", metavar="NAME|PATH", help="A preset or a TOML file."),
    click.option(
        "--kind",
        type=_one_of("eeg", "ecg", "rr"),
        multiple=True,
        help="What the signal is. Repeat it to monitor EEG and ECG together.",
    ),
    click.option(
        "--channel",
        metavar="LABEL",
        multiple=True,
        help="A channel, or a bipolar pair such as Fp1-Fpz. Repeatable.",
    ),
    click.option("--rate", type=float, metavar="HZ", help="The sampling rate of the input."),
    click.option("--unit", metavar="UNIT", help="uV, mV or V; for RR, ms, s or 1/1024s."),
    click.option("--ignore-edits", is_flag=True, help="Use the entries as first made."),
    click.option("--keep-bad", is_flag=True, help="Analyse the spans that the file marks as bad."),
)

signal_options = option_group(
    input_options,
    click.option(
        "--epoch",
        type=_Epoch(),
        metavar="N|all",
        help="Samples after resampling, or beats. With all, "
        "one epoch of everything (analyze, profile, compare).",
    ),
    click.option("--hop", type=int, metavar="N", help="Samples or beats between readings."),
    click.option("-m", metavar="M|auto", help="The template length."),
    click.option("--delay", type=int, metavar="N", help="Between the samples of a template."),
    click.option("-r", metavar="RULE|NUMBER", help=f"A fraction of the SD, or {', '.join(RULES)}."),
    click.option("--tolerance", type=float, help="Absolute, for -r: uV, ms, or bpm for a rate."),
    click.option("--definition", type=_one_of(*DEFINITIONS), help="Which formula for ApEn."),
    click.option("--mains", type=_one_of("50", "60", "both", "off"), help="The hum to remove."),
    click.option("--no-clean", is_flag=True, help="Leave RR intervals as they are."),
    click.option(
        "--measure",
        metavar="NAME|none",
        multiple=True,
        help="A plugin's measure. By default, all that are installed.",
    ),
)

agent_options = option_group(
    click.option("--agent", type=_one_of(*AGENTS)),
    click.option("--gas-unit", type=_one_of("vol%", "kPa", "MAC"), help="Of the concentration."),
    click.option("--age", type=float, metavar="YEARS", help="For MAC and the drug models."),
)

gas_options = option_group(
    click.option("--gas", metavar="FILE|CHANNEL|none", help="The end-tidal concentration."),
    agent_options,
)

patient_options = option_group(
    click.option("--weight", type=float, metavar="KG", help="For the drug models."),
    click.option("--height", type=float, metavar="CM"),
    click.option("--sex", metavar="F|M"),
    click.option(
        "--propofol-model",
        type=_one_of(*PROPOFOL_MODELS),
        help="By default eleveld, with its opioid terms if an opioid is given. Not for dosing.",
    ),
    click.option(
        "--tci",
        type=_one_of("effect", "plasma"),
        help="What a target aims at, where its entry does not say. By default the effect site.",
    ),
)
doses_option = click.option(
    "--doses", metavar="FILE.csv", help="Rows of time_s,drug,amount,unit. A clock time serves too."
)
fit_option = click.option(
    "--fit-drug",
    type=_one_of("volatile", "propofol", "remifentanil"),
    help="For the dose-response. By default the volatile agent if one was given, else propofol.",
)
drug_options = option_group(
    doses_option,
    click.option(
        "--pump",
        type=_one_of("effect-site", "rate", "none"),
        help="Which of a pump's channels to use. By default its effect site, if it has one.",
    ),
    patient_options,
)

simulated_drug_option = click.option(
    "--drug",
    type=_one_of("desflurane", "propofol"),
    default="desflurane",
    show_default=True,
    help="Desflurane or propofol.",
)

duration_option = click.option(
    "--duration", type=Positive(), metavar="SECONDS", help="Stop after this much signal."
)
force_option = click.option(
    "--force",
    is_flag=True,
    help="Replace a file that is not an earlier output, unless it is an input.",
)
layout_option = click.option(
    "--layout",
    type=click.Choice(["theatre", "research", "lab"]),
    help="The window's layout. By default, the one chosen last.",
)
local_option = click.option(
    "--local",
    is_flag=True,
    expose_value=False,
    callback=lambda _context, _parameter, local: confine_lsl() if local else None,
    help="Keep LSL discovery on this machine.",
)


def output_from(
    path: Path | None, flags: Mapping[str, Any], *inputs: Path | None, kind: str = "marked"
) -> "OutputFile":
    """Check an output, or standard output for None. The config and tables are inputs too."""
    from apenmon.core.output_file import STANDARD_OUTPUT, OutputFile

    # A preset's name is no file.
    configs = filter(Path.is_file, [Path(flags["config"] or "").expanduser()])
    tables = settings_from(flags, whole_epochs=True).input_files
    sources = [*filter(None, inputs), *configs, *tables]
    # Reading every record takes a while, and matters only if a file could be replaced.
    if path and (flags["force"] or path.is_file()):
        sources += [table for source in filter(None, inputs) for table in _tables_of(source)]
    return OutputFile(path or STANDARD_OUTPUT, sources, flags["force"], kind=kind).check()


def _tables_of(recording: Path) -> list[Path]:
    """List the tables of gas and doses that a recording's record names."""
    from apenmon.case.facts import stored_facts

    try:
        setup, _ = stored_facts(recording)
    except (InputError, OSError):
        return []  # The cause is given when the case is opened.
    return [Path(name) for name in (setup.gas_source, setup.doses) if name]


def settings_from(flags: Mapping[str, Any], *, whole_epochs: bool = False) -> "Settings":
    """Build the settings that a command's flags stand for."""
    # Imported here, so that --help does not wait for pydantic.
    from apenmon.case.config import settings_from_flags

    return settings_from_flags(flags, whole_epochs=whole_epochs)
