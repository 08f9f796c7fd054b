"""The commands for a group of recordings: study, cases, compare and simulate."""

import csv
from dataclasses import replace
from functools import partial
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

_report_option = partial(click.option, "-o", "--output", type=Path, metavar="REPORT.html")
_jobs_option = click.option(
    "--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Cores to use."
)


@click.command("study")
@click.argument("files", metavar="FOLDER|FILE...", nargs=-1, type=Path)
@_report_option(
    help="The page. Its tables, its figures and a PDF are written beside it. For a study's "
    "folder, by default results/study.html."
)
@force_option
@click.option("--primary", metavar="INDICATOR", help="The indicator whose result comes first.")
@click.option(
    "--reference",
    metavar="NAME",
    help="Rank the indicators against a channel, such as BIS, or a score, such as MOAA/S.",
)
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
    output: Path | None,
    primary: str | None,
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

    Give a study's folder, or a file for each patient. A file that cannot be
    read is reported, and the others are still studied. To try it, make cases
    with `apenmon simulate`.
    """
    from apenmon.analysis.study.protocol import (
        Design,
        Protocol,
        Span,
        list_subjects,
        parse_baselines,
        parse_span,
    )
    from apenmon.case.study_folder import is_study, open_study

    # Only a study has a place for its report, so one folder without -o is meant as a study.
    is_meant = output is None and len(files) == 1 and not files[0].is_file()
    study = next((open_study(path) for path in files if is_meant or is_study(path)), None)
    if study and (len(files) > 1 or flags["config"]):
        template = "A study's folder has its own cases and protocol: give it no file or {--config}."
        raise InputError.of("study_decides", template)
    if study:
        flags["config"], design = str(study.config_file), study.protocol.study
        given = {"primary": primary, "reference": reference, "range": span, "awake": awake}
        design = design.model_copy(update={key: text for key, text in given.items() if text})
        primary, reference, span, awake = (getattr(design, key) for key in given)
    elif output is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    if expect and not reference:
        template = "{--expect} needs {--reference}. Against gas, indicators are expected to fall."
        raise InputError.of("no_reference", template)
    settings, baselines, rising = settings_from(flags), parse_baselines(e0), expect != "fall"
    protocol = Protocol(settings, reference or None, rising, baselines, sweep, floor, hold_gas)
    studied = parse_span(span, "--range") if span else Span()
    awake_span = parse_span(awake, "--awake") if awake else None
    subjects = [] if study else list_subjects(files, cases, studied, awake_span, notify)
    from apenmon.analysis.study.folder import plan_analysis
    from apenmon.analysis.workers import Workers
    from apenmon.cli.progress import terminal_progress
    from apenmon.report.groups import report_study

    with terminal_progress("case") as progress:
        protocol, cache = replace(protocol, design=Design(primary=primary)), None
        if study:
            asked = replace(study.protocol, study=design, settings=settings)
            subjects, planned, cache = plan_analysis(study, asked, progress, cases)
            protocol = replace(protocol, design=planned.design)
            output = output or study.prepare_report()
        report = output_from(output, flags, cases, *(subject.path for subject in subjects))
        cohort = report_study(subjects, protocol, report, Workers(jobs), progress, cache=cache)
    if cohort.cases and not cohort.targets:
        notify("With no gas, doses, scores or --reference, only the time courses are shown.")
    if cohort.failures:
        notify(f"Error: {len(cohort.failures)} of {len(subjects)} files could not be studied.")
        raise SystemExit(2)


@click.command("cases")
@click.argument("folder", type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE.csv", help="By default, the terminal.")
@force_option
@_jobs_option
def cases_command(folder: Path, output: Path | None, force: bool, jobs: int) -> None:
    """List a study's cases as CSV, with what each one lacks."""
    from apenmon.analysis.study.folder import case_table, check_cases, passed_over, protocol_notes
    from apenmon.analysis.workers import Workers
    from apenmon.case.study_folder import open_study
    from apenmon.cli.progress import terminal_progress
    from apenmon.core.output_file import STANDARD_OUTPUT, OutputFile
    from apenmon.formats.csv_output import open_table

    study = open_study(folder)
    cases = study.cases()
    inputs = [study.protocol_file, *(case.path for case in cases)]
    destination = OutputFile(output or STANDARD_OUTPUT, inputs, force, kind="checks").check()
    for note in filter(None, (*protocol_notes(study, cases), passed_over(study, cases))):
        notify(note)
    with terminal_progress("case") as progress:
        checks = list(check_cases(study, cases, Workers(jobs), progress))
    with open_table(destination) as table:
        csv.writer(table, lineterminator="\n").writerows(case_table(cases, checks, destination))


@click.command("compare")
@click.argument("table", metavar="TABLE.csv", type=Path)
@_report_option(required=True, help="The page. Its tables are written beside it as CSV.")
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
    intervals, every recording is by default read in windows of the same number of beats.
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
    channels = (comparison, *comparison.other_channels)
    if failed := len({entry for channel in channels for entry in channel.failures}):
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
