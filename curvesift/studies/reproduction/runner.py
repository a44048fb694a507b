"""`curvesift study`: run one of the paper's studies, and write its tables and figures.

The paper is da Cruz, de Souza and Sousa (arXiv:2603.07856). It has three simulation studies
(`scenarios.py`) and two analyses of real data (`analyses.py`). A study is split into tasks, and
`records.py` runs them and saves each result as a *record*, so that an interrupted run can resume.
The records then become a table that sets our results beside the published ones, and figures.
"""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from curvesift.checks import require_count
from curvesift.errors import InputError, unknown_name
from curvesift.results.storage.writing import write_file
from curvesift.studies.reproduction import figures, tables
from curvesift.studies.reproduction.analyses import REAL_STUDIES, RealStudy
from curvesift.studies.reproduction.records import complete
from curvesift.studies.reproduction.scenarios import scenarios_of
from curvesift.threads import cores

STUDIES = ("1", "2", "3", *REAL_STUDIES)


class _Findings(NamedTuple):
    table: pd.DataFrame
    text: str
    figures: Iterable[tuple[str, Figure]]


def run_study(name: str, out: Path, *, data_sets: int = 100, jobs: int | None = None) -> str:
    """Fit a study by all six methods, resuming from what `out` holds, and give its text.

    Args:
        name: "1", "2", "3", "sugar" or "japan".
        out: the folder for the table, as text and CSV, the figures and the finished records.
        data_sets: per scenario of a simulation study.
        jobs: processes; by default one per core. They are spawned, so a script that uses more
            than one must call this under `if __name__ == "__main__":`.
    """
    if name not in STUDIES:
        raise unknown_name(name, STUDIES, "study")
    require_count("data_sets", data_sets, 2)
    if jobs is not None:
        require_count("jobs", jobs, 1)
    out, jobs = Path(out), jobs or cores()
    records = out / "records"
    try:
        records.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make {records}: {error.strerror}. Choose a folder that can be written to."
        ) from error
    if name in REAL_STUDIES:
        stem, findings = name, _analyse(REAL_STUDIES[name], records, jobs)
    else:
        stem, findings = f"study{name}", _simulate(int(name), data_sets, records, jobs)
    _write(findings, out, stem)
    return f"{findings.text}\n\nWrote {stem}.txt, {stem}.csv and {stem}-*.png to {out}"


def _simulate(study: int, data_sets: int, folder: Path, jobs: int) -> _Findings:
    tasks = {s: [s.task(index) for index in range(data_sets)] for s in scenarios_of(study)}
    every_task = [task for own in tasks.values() for task in own]
    records = complete(every_task, folder, jobs, f"Study {study}")
    results = {s: tables.stack([records[task.name] for task in own]) for s, own in tasks.items()}
    table = tables.simulation_table(results)
    text = tables.simulation_text(study, table, data_sets)
    return _Findings(table, text, figures.simulation_figures(results))


def _analyse(study: RealStudy, folder: Path, jobs: int) -> _Findings:
    data = study.load()
    results = study.gather(data, complete(study.tasks(data), folder, jobs, study.name.capitalize()))
    table = tables.analysis_table(study, results)
    text = tables.analysis_text(study, table)
    return _Findings(table, text, figures.analysis_figures(study, data, results))


def _write(findings: _Findings, out: Path, stem: str) -> None:
    write_file(out / f"{stem}.csv", findings.table.to_csv(index=False).encode())
    write_file(out / f"{stem}.txt", f"{findings.text}\n".encode())
    for title, figure in findings.figures:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        write_file(out / f"{stem}-{title}.png", image.getvalue())
