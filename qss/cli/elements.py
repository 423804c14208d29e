"""The stations and plants that a command's options name, or that stand in where they name none."""

from collections.abc import Iterable

from qss.cli.job import Job
from qss.engine import converters_of, network_of, plants_of
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, listing
from qss.report.plants import screened_names
from qss.report.poles import station_names


def poles(case: Case, names: Iterable[str]) -> list[str]:
    """The names, with the running poles of a station in the place of its name."""
    converters, shown = converters_of(network_of(case)), station_names(case)
    found = []
    for name in names:
        is_pole = converters.running & ((shown == name) | [name == station for station in converters.station_names])
        found += list(shown.index[is_pole]) if is_pole.any() and name not in converters else [name]
    return found


def lcc(job: Job) -> str:
    """The id of the LCC to study. Any pole stands for its station."""
    converters, ids = converters_of(network_of(job.case)), tables_of(job.case)["lcc"].ids
    if (name := job.args.lcc) is None:
        is_first = (converters.running & ~station_names(job.case).duplicated().to_numpy())[: len(ids)]
        return job.choose("--lcc", "LCC", ids[is_first])
    if name in ids or (pole := poles(job.case, [name])[0]) == name:
        return name
    return tables_of(job.case)[converters.tables[row := converters.row(pole)]].ids[converters.rows[row]]


def blocked(job: Job) -> list[str]:
    """The poles to block: by default those of the first station."""
    converters, names = converters_of(network_of(job.case)), station_names(job.case)
    chosen = poles(job.case, job.args.block or [job.choose("--block", "converter", names[converters.running].unique())])
    rows = [converters.row(name) for name in chosen]
    for station in names.iloc[rows].unique():
        if left := [pole for pole in names.index[names == station] if converters.row(pole) not in rows]:
            job.note(f"--block names only part of a station; to block {listing(left)} too, give --block {station}")
    return chosen


def measured(job: Job) -> list[str] | None:
    """The converters and plants that --converter and --plant name."""
    plants = plants_of(network_of(job.case))
    return [*poles(job.case, job.args.converter), *(plants.paths[plants.row(name)] for name in job.args.plant)] or None


def group(job: Job) -> list[str]:
    """The members that --group names, with commas between them."""
    known = {*station_names(job.case).index, *station_names(job.case), *screened_names(job.case)}
    words = [word for text in job.args.group for word in ([text] if text in known else map(str.strip, text.split(",")))]
    return poles(job.case, words)


def plant_levels(job: Job) -> dict[str, float]:
    weak, very_weak = job.args.weak, job.args.very_weak
    if not 0 <= very_weak <= weak < float("inf"):
        raise CaseError(f"--very-weak is {very_weak:g} and --weak is {weak:g}; give levels with 0 <= very weak <= weak")
    return {"weak": weak, "very_weak": very_weak}
