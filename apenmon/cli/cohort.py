"""The commands for a group of recordings: study, compare and simulate."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import (
    drug_options,
    fit_option,
    force_option,
    gas_options,
    notify,
    output_from,
    settings_from,
    signal_options,
    simulated_drug_option,
)
from apenmon.core.messages import InputError

_report_option = click.option(
    "-o",
    "--output",
    type=Path,
    metavar="REPORT.html",
    required=True,
    help="The page. Its tables are written beside it as CSV.",
)
_jobs_option = click.option(
    "--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Cores to use."
)


@click.command("study")
@click.argument("files", metavar="FILE...", nargs=-1, type=Path)
@_report_option
@force_option
@click.option("--reference", metavar="CHANNEL", help="Rank the indicators against it, as BIS.")
@click.option(
    "--expect",
    type=click.Choice(["rise", "fall"], case_sensitive=False),
    help="What the indicators should do as the reference rises. By default, rise.",
)
@click.option(
    "--range",
    "span",
    metavar="START-END",
    help="What to study in every case: seconds, events such as induction-incision, or a "
    "named range.",
)
@click.option("--awake", metavar="START-END", help="Fix E0 at the mean over this range.")
@click.option("--e0", metavar="INDICATOR=VALUE", multiple=True, help="Fix E0 at a known value.")
@click.option(
    "--cases",
    type=Path,
    metavar="TABLE.csv",
    help="A row for each case, with the column file and any of start_s, end_s, awake_start_s, "
    "awake_end_s, gas, doses, age, weight, height and sex.",
)
@click.option("--sweep", is_flag=True, help="Add Bruhn's sweep of PK over m, r and N.")
@click.option("--floor", is_flag=True, help="Fit the level at which the effect stops falling.")
@click.option("--hold-gas", is_flag=True, help="Hold sparse gas values instead of interpolating.")
@_jobs_option
@signal_options
@gas_options
@drug_options
@fit_option
def study_command(
    files: tuple[Path, ...],
    output: Path,
    reference: str | None,
    expect: str | None,
    span: str | None,
    awake: str | None,
    e0: tuple[str, ...],
    cases: Path | None,
    sweep: bool,
    floor: bool,
    hold_gas: bool,
    jobs: int,
    **flags: Any,
) -> None:
    """Report dose-response and prediction probability (PK) for a cohort.

    Each file is one patient. A file that cannot be read is reported, and the
    others are still studied. To try it, make cases with `apenmon simulate`.
    """
    from apenmon.analysis.study.protocol import (
        Protocol,
        Span,
        list_subjects,
        parse_baselines,
        parse_span,
    )

    if expect and not reference:
        template = "{--expect} needs {--reference}. Against gas, indicators are expected to fall."
        raise InputError.of("no_reference", template)
    settings, baselines, rising = settings_from(flags), parse_baselines(e0), expect != "fall"
    protocol = Protocol(settings, reference or None, rising, baselines, sweep, floor, hold_gas)
    studied = parse_span(span, "--range") if span else Span()
    awake_span = parse_span(awake, "--awake") if awake else None
    subjects = list_subjects(files, cases, studied, awake_span, notify)
    from apenmon.analysis.workers import Workers
    from apenmon.cli.progress import terminal_progress
    from apenmon.report.groups import report_study

    report = output_from(output, flags, cases, *(subject.path for subject in subjects))
    with terminal_progress("case") as progress:
        cohort = report_study(subjects, protocol, report, Workers(jobs), progress)
    if cohort.cases and not cohort.targets:
        notify("With no gas, doses or --reference, only the time courses are shown.")
    if cohort.failures:
        notify(f"Error: {len(cohort.failures)} of {len(subjects)} files could not be studied.")
        raise SystemExit(2)


@click.command("compare")
@click.argument("table", metavar="TABLE.csv", type=Path)
@_report_option
@force_option
@click.option(
    "--same-length",
    is_flag=True,
    help="Cut each recording to the shortest, in place of windows of equal N.",
)
@_jobs_option
@signal_options
def compare_command(table: Path, output: Path, same_length: bool, jobs: int, **flags: Any) -> None:
    """Compare conditions, such as two postures, within subjects or between groups.

    The table has a row for each recording, with the columns subject, condition
    and file. It may have start_s and end_s, or a range. For ECG and RR
    intervals, --epoch all is the default.
    """
    settings = settings_from(flags, whole_epochs=True)
    from apenmon.analysis.compare.measure import read_entries

    entries = read_entries(table, notify)
    from apenmon.analysis.workers import Workers
    from apenmon.cli.progress import terminal_progress
    from apenmon.report.groups import report_comparison

    report = output_from(output, flags, table, *(entry.path for entry in entries))
    with terminal_progress("recording") as progress:
        comparison = report_comparison(
            entries, settings, report, Workers(jobs), progress, same_length=same_length
        )
    if failed := len(comparison.failures):
        notify(f"Error: {failed} of {len(entries)} recordings could not be analysed.")
        raise SystemExit(2)


@click.command("simulate")
@click.option("-o", "--output", type=Path, metavar="FILE.edf", required=True, help="The case.")
@force_option
@click.option(
    "--count",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Patients. Several are written as FILE-01.edf, FILE-02.edf and so on.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32),
    default=0,
    metavar="N",
    help="Chooses the first patient. The others take the next numbers.",
)
@simulated_drug_option
def simulate_command(output: Path, count: int, seed: int, drug: str, force: bool) -> None:
    """Write simulated cases as EDF.

    Each holds 48 minutes of EEG, ECG and the concentration, and is marked
    SIMULATED. It shows that the software runs, and nothing about patients.
    Propofol cases come with their doses, and a table for `study --cases`.
    """
    from apenmon.simulator.case import write_cohort

    for path in write_cohort(output, seed, count, drug, force=force):
        notify(f"Wrote {path} (SIMULATED)")
