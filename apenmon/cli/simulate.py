"""apenmon simulate: made-up cases to try the other commands on."""

from pathlib import Path

import click

from apenmon.cli.options import notify, simulated_drug_option


@click.command("simulate")
@click.option("-o", "--output", type=Path, metavar="FILE.edf", required=True, help="A new file.")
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
def command(output: Path, count: int, seed: int, drug: str) -> None:
    """Write simulated cases as EDF.

    Each holds 48 minutes of EEG, ECG and the concentration, and is marked
    SIMULATED. It shows that the software runs, and nothing about patients.
    Propofol cases come with their doses, and a table for `study --cases`.
    """
    from apenmon.simulator.edf_export import write_cohort

    for path in write_cohort(output, seed, count, drug):
        notify(f"Wrote {path} (SIMULATED)")
