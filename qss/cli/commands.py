"""One function a command: it hands the arguments to a study, and the result to its summary."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

import qss
from qss.cli import elements, outages, scenarios, values
from qss.cli.job import Job, destination
from qss.cli.options import DEFAULT_TOL, PLOT_FILES, TABLE_FILES
from qss.engine import INDICES, compile_ahead, converters_of, kept_kernels, network_of, plants_of
from qss.formats import input_files
from qss.formats.examples import example_names, example_path
from qss.formats.toml import toml_text
from qss.formats.writing import check_options
from qss.model.case import tables_of
from qss.model.errors import CaseError, ConvergenceError, suggest, warn
from qss.model.files import whole_file
from qss.report.export import EXCEL_ROWS, check_fits_excel
from qss.report.plants import HOW_TO_MARK, whole_group
from qss.report.scrif import at_levels
from qss.report.summaries import counted, curves, findings, grid, indices, kernels, papers, row_count, sweeps
from qss.report.summaries import outages as screenings
from qss.report.summaries import strength as strengths
from qss.report.summaries import year as years
from qss.studies.screen import DEFAULT_INDICES, Screening
from qss.sweep.progress import progress_bar
from qss.sweep.threads import thread_count

_CAUSES_BESIDE_A_REPORT = 5
_MOST_COMPILING = 8  # processes; each loads numba and compiles the shared helpers again
_PLANT_ROWS_IN_EXCEL = 100_000  # more take minutes to write, and the table `plants` sums them up


def _running(job: Job, table: str) -> Any:
    return tables_of(job.case)[table].ids[network_of(job.case).running(table)]


def _with_converters(job: Job) -> "qss.Point":
    if not converters_of(network_of(job.case)).ids:
        raise CaseError(
            f"{job.args.case} has no converter; add an lcc or a vsc, or see every bus with qss strength-map"
        )
    return job.solve()


def solve(job: Job) -> None:
    job.deliver(grid.solved(job.solve()))


def strength(job: Job) -> None:
    args, levels, network = job.args, elements.plant_levels(job), network_of(job.case)
    if not len(converters_of(network)) + len(plants_of(network)):
        raise CaseError(
            f"{args.case} has no converter and no plant; {HOW_TO_MARK}; or see every bus with qss strength-map"
        )
    point = job.solve()
    converters = (
        at_levels(qss.strength(point, machines=args.machines), **levels) if len(converters_of(network)) else None
    )
    plants = _plant_strength(point, levels)
    group = qss.group_strength(point, elements.group(job)) if args.group else whole_group(point)
    options = {"is_named": bool(args.group), "everything": args.all, "is_narrowed": bool(job.narrowing)}
    job.deliver(strengths.strength(job.case, converters, plants, group, **options))


def _plant_strength(point: "qss.Point", levels: dict[str, float]) -> Any:
    return qss.plant_strength(point, **levels) if len(plants_of(network_of(point.case))) else None


def interaction(job: Job) -> None:
    point, method, machines = _with_converters(job), job.args.method, job.args.machines
    if method == "all":
        job.deliver(indices.comparison(job.case, qss.compare_interaction(point, machines=machines)))
    else:
        job.deliver(indices.interaction(job.case, qss.interaction(point, method, machines=machines)))


def power_curve(job: Job) -> None:
    lcc = elements.lcc(job)
    job.deliver(curves.power_curve(job.case, qss.power_curve(job.solve(), lcc, machines=job.args.machines)))


def psi_curve(job: Job) -> None:
    args, case, lcc = job.args, job.case, elements.lcc(job)
    family = dict([values.series(case, "--family", args.family)]) if args.family else None
    options = {"machines": args.machines, "limits": args.limits, "adjust": args.adjust}
    levels = {} if args.psi is None else {args.psi: qss.critical_escr(case, lcc, args.source, args.psi, **options)}
    job.deliver(curves.psi_curve(case, qss.psi_curve(case, lcc, args.source, family=family, **options), levels))


def hpvif(job: Job) -> None:
    args, case, lcc, vsc = job.args, job.case, elements.lcc(job), job.args.vsc
    if vsc is None:
        running = _running(job, "vsc")
        ordered = running[case.vsc.loc[running, "dc_control"].isin(["power", "droop"]).to_numpy()]
        vsc = job.choose("--vsc", "VSC", ordered if len(ordered) else running)
    over = values.axes(case, args.vary)
    powers = {name: over.pop(f"vsc.{vsc}.{name}", None) for name in ("p_mw", "q_mvar")}
    if len(over) + (powers["q_mvar"] is not None) > 1:
        raise CaseError(f"--vary: the surface has two axes, vsc.{vsc}.p_mw and one other field; keep one other")
    factors = qss.hpvif(qss.solve(case), lcc, vsc, machines=args.machines)
    best = surface = None
    if args.vary or args.table == "surface" or job.files(*PLOT_FILES):
        surface = qss.hpvif_surface(case, lcc, vsc, over=over or None, machines=args.machines, **powers)
    try:
        best = qss.best_dispatch(case, lcc, vsc, machines=args.machines)
    except (CaseError, ConvergenceError) as error:
        warn(f"there is no best dispatch: {error}")
    summary = curves.hpvif(case, factors, best, surface)
    if surface is not None:  # asked for, so it is what a CSV file holds
        summary.tables = {"surface": surface.table} | summary.tables
    job.deliver(summary)


def overvoltage(job: Job) -> None:
    blocked = elements.blocked(job)
    job.deliver(indices.overvoltage(job.case, qss.overvoltage(job.solve(), blocked, machines=job.args.machines)))


def strength_map(job: Job) -> None:
    args = job.args
    options = {name: getattr(args, name) for name in ("escr", "filter_ratio", "machines", "outages")}
    frame, is_every_bus = qss.strength_map(job.solve(), **options), args.all or args.at_bus
    asked = ["terminals", "stars"] if is_every_bus else ["terminals"] * bool(args.kv or args.names)
    job.deliver(strengths.strength_map(job.case, frame, job.narrowing, asked))


def limit(job: Job) -> None:
    args, case = job.args, job.case
    options = {"machines": args.machines, "limits": args.limits, "adjust": args.adjust}
    if args.until != "findings" and (args.against or args.threshold):
        raise CaseError("--against and --threshold go with --until findings")
    listed, gaps = outages.listed(job), outages.gaps(job)
    if job.against is not None:
        gaps.append("the findings that the grid has without the project too, which qss screen lists")
    options |= {"outages": listed, "against": job.against}
    until = args.until and values.condition(case, args.until)
    found = qss.find_limit(
        case, values.span(case, args.vary), until, thresholds=values.levels(args.threshold), **options
    )
    job.deliver(curves.limit(case, found, bool(args.outage), gaps))


def equivalent(job: Job) -> None:
    buses = [values.bus(job.case, word) for word in job.args.bus]
    result = qss.equivalent(job.solve(), buses, machines=job.args.machines)
    summary = indices.equivalent(job.case, result)
    for path in job.files(".toml"):
        result.case.write(path)
        job.wrote(path)
    if not job.files(".toml"):
        summary.blocks.append("--out FILE.toml saves the small case.")
    job.deliver(summary)


def sweep(job: Job) -> None:
    args = job.args
    if args.store is not None:
        job.outs = list(dict.fromkeys([*job.outs, destination("--store", args.store, [".nc"])]))
    if len(stores := job.files(".nc")) > 1:
        raise CaseError("a sweep has one .nc file; give either --store or --out FILE.nc")
    if args.vary and args.scenarios is not None:
        raise CaseError("--scenarios gives every point; make --vary a column of its table, or fix the field with --set")
    table, vary = scenarios.table(job), values.axes(job.case, args.vary)
    shape = [len(axis) for axis in vary.values()][: 1 if args.zip else None] if table is None else [len(table)]
    if job.files(".xlsx"):
        check_fits_excel(math.prod(shape))
    if job.files(*PLOT_FILES) and sum(size > 1 for size in shape) > 2:
        raise CaseError(f"a plot shows one or two varied fields, not {len(shape)}; save this sweep as .nc or .csv")
    named = (path for text in args.output for path in values.paths(job.case, text, ","))
    outputs = [values.by_id(job.case, path) for path in named] or ["bus.v_pu"]
    data = qss.sweep(
        job.case,
        vary if table is None else table,
        outputs,
        "zip" if args.zip or table is not None else "grid",
        args.threads,
        args.limits,
        tol=args.tol,
        adjust=args.adjust,
        machines=args.machines,
        store=stores[0] if stores else None,
        client=args.scheduler,
    )
    with data:
        for store in stores:
            job.wrote(store)
        summary = sweeps.sweep(job.case, data, list(vary if table is None else table), table, job.narrowing)
        job.deliver(summary)
    if not summary.figures["solved"]:
        raise ConvergenceError("no point of the sweep has a solution")


def year(job: Job) -> None:
    args = job.args
    job.outs = list(dict.fromkeys([*job.outs, *(destination("--plot", name, PLOT_FILES) for name in args.plot)]))
    store = None if args.store is None else destination("--store", args.store, [".nc"])
    if not args.screen and (args.outage or args.table == "findings"):
        raise CaseError("--outages and --table findings are about the worst hours' outages; give --screen N too")
    table, listed, thresholds = scenarios.table(job), outages.listed(job), values.levels(args.threshold)
    result = qss.year(
        job.case,
        table,
        converters=elements.measured(job),
        indices=[name for name in (*(args.index or DEFAULT_INDICES), *thresholds) if name != "v_pu"],
        thresholds=thresholds,
        store=store,
        client=args.scheduler,
        **{name: getattr(args, name) for name in ("machines", "limits", "adjust", "threads")},
    )
    if store:
        job.wrote(store)
    gaps = outages.gaps(job)
    others = "outages, overloads and the voltages of other buses" + ", except in the hours screened" * bool(args.screen)
    summary = years.year(job.case, result, args.worst, [others, *gaps])
    has_solution = (result.hours["status"] != "no_solution").any()
    if args.screen and (has_solution or args.table == "findings"):
        years.add_screenings(summary, job.case, result.screen(args.screen, listed), gaps, args.all, job.narrowing)
    if args.table is None:  # every value of the year, which would make a workbook or JSON a hundred times as large
        del summary.tables["duration"]
    job.deliver(summary)
    if not has_solution:
        raise ConvergenceError("no row of the scenarios has a solution")


def screen(job: Job) -> None:
    args, case = job.args, job.case
    store = None if args.store is None else destination("--store", args.store, [".nc"])
    thresholds, known = values.levels(args.threshold), [*INDICES, "v_pu"]
    for name in (args.by, *thresholds):
        if name not in known:
            raise CaseError(f"there is no index {name!r}; {suggest(name, known)}")
    named, network = elements.measured(job), network_of(case)
    has_plants = (
        any(name not in converters_of(network) for name in named) if named else plants_of(network).running.any()
    )
    wanted = [*DEFAULT_INDICES, *(["scrif"] if has_plants else []), args.by, *thresholds]
    measured = [name for name in dict.fromkeys(wanted) if name != "v_pu"]
    if args.pairs and args.pairs_near:
        raise CaseError("--pairs takes every pair, and --pairs-near only some; give one of them")
    if args.table == "existing" and args.against is None:
        raise CaseError("--table existing holds what the grid has without a project; give --against CASE too")
    result = qss.screen(
        case,
        outages.listed(job),
        converters=named,
        indices=measured,
        thresholds=thresholds,
        against=job.against,
        pairs=elements.poles(case, args.pairs_near) or args.pairs,
        v_step_pu=args.v_step,
        store=store,
        client=args.scheduler,
        **{name: getattr(args, name) for name in ("machines", "limits", "adjust", "threads")},
    )
    if store:
        job.wrote(store)
    gaps = outages.gaps(job)
    if len(result.intact) < converters_of(network).running.sum() + plants_of(network).running.sum():
        gaps.append("the indices of the converters and plants that --converter and --plant leave out")
    summary = screenings.screening(case, result, args.by, args.worst, gaps, args.all, job.narrowing)
    if args.table is None:
        _drop_spare_tables(job, summary.tables, result.two_states, bool(converters_of(network).running.any()))
    job.deliver(summary)


def _drop_spare_tables(job: Job, tables: dict[str, Any], two_states: bool, has_converters: bool) -> None:
    """Those that repeat others, and those that would cost the whole workbook: outages × plants soon outgrow a sheet."""
    for name, table in list(tables.items()):
        is_of_plants = not has_converters and name in ("screen", "violations", "frozen")
        most_rows = min(EXCEL_ROWS, _PLANT_ROWS_IN_EXCEL) if is_of_plants else EXCEL_ROWS
        if name in screenings.FROZEN_TABLES and not (two_states and table.size):
            del tables[name]
        elif job.files(".xlsx") and row_count(table) > most_rows:
            warn(f"the table {name} is too long for Excel and is left out; save it with --table {name} --out FILE.csv")
            del tables[name]


def report(job: Job) -> None:
    from qss.report.page import write_pages

    args, levels, case = job.args, elements.plant_levels(job), job.case
    options = {"outages": outages.listed(job), "against": job.against, "gaps": outages.gaps_in_files(job), **levels}
    found, verdict = write_pages(case, job.outs, args.machines, args.limits, args.adjust, None, **options)
    for path in job.outs:
        job.wrote(path)
    converters = at_levels(qss.strength(found.point, machines=args.machines, solved_overvoltage=False), **levels)
    summary = strengths.report(case, converters, _plant_strength(found.point, levels))
    if isinstance(screening := found.whole_screening, Screening):
        findings.lead_with(summary, case, screening, found.gaps, _CAUSES_BESIDE_A_REPORT)
    else:
        summary.figures["verdict"] = f"The outages could not be screened: {screening.reason}."
        summary.answer.lines.insert(0, summary.figures["verdict"])
    summary.figures["overall"] = verdict.grade.word
    summary.answer.lines.insert(0, f"{verdict.grade.word}. {verdict.answer}")
    job.show(summary)


def check(job: Job) -> None:
    outcome: qss.Point | CaseError | ConvergenceError
    try:
        outcome = job.solve()
    except (CaseError, ConvergenceError) as error:
        outcome = error
    summary = grid.checked(job.args.case, outcome, job.warnings)
    if isinstance(outcome, CaseError):
        job.show(summary)  # and no file: the inputs of a case that cannot be read are not all known
        raise CaseError(f"{counted(len(outcome.faults), 'fault')} found{'; nothing is written' if job.outs else ''}")
    job.deliver(summary)
    if isinstance(outcome, ConvergenceError):
        raise ConvergenceError(f"{job.args.case} has no solution")


def convert(job: Job) -> None:
    args = job.args
    if args.version and not job.files(".raw"):
        raise CaseError("--version is that of a RAW file; give --out FILE.raw too")
    if args.out_encoding and not job.files(".raw", ".rawx"):
        raise CaseError("--out-encoding is that of a RAW or RAWX file; give --out FILE.raw too")
    if not args.solved and (args.adjust or not args.limits or (args.start, args.tol) != ("auto", DEFAULT_TOL)):
        raise CaseError("--adjust, --no-limits, --start and --tol say how to solve; give --solved too")
    options: dict[str, dict[str, Any]] = {".rawx": {"encoding": args.out_encoding}}
    options[".raw"] = options[".rawx"] | {"version": args.version}
    for path in job.outs:
        check_options(path, **options.get(path.suffix.lower(), {}))
    case = job.solve().to_case() if args.solved else job.case
    for path in job.outs:
        case.write(path, **options.get(path.suffix.lower(), {}))
        job.wrote(path)
    if job.outs or args.json:
        job.show(grid.contents(case, with_data=args.json))
    else:
        job.print_toml(toml_text(case))


def examples(job: Job) -> None:
    if job.args.name is None:
        if job.files(".toml"):
            raise CaseError(f"say which example to copy, as in: qss examples wu2021 --out {job.files('.toml')[0]}")
        job.deliver(grid.examples({name: qss.example(name) for name in example_names()}))
        return
    source = example_path(job.args.name)
    if job.files(*TABLE_FILES):
        raise CaseError("an example is a TOML file; end the name after --out with .toml")
    case = qss.read(source)
    job.protect(input_files(case))
    for path in job.outs:
        with whole_file(path) as draft:
            shutil.copyfile(source, draft)
        job.wrote(path)
    if job.outs or job.args.json:
        job.show(grid.contents(case, with_data=job.args.json))
    else:
        job.print_toml(source.read_text(encoding="utf-8"))


def reproduce(job: Job) -> None:
    from qss.report.papers import PAPERS
    from qss.report.papers import reproduce as reproduce_papers

    for name in job.args.papers:
        if name not in PAPERS:
            raise CaseError(f"there is no paper {name!r}; {suggest(name, PAPERS)}")
    folder = Path(os.path.expanduser(job.args.folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CaseError(f"cannot make the folder {folder}: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK):
        raise CaseError(f"cannot write in {folder}: the folder is read-only; choose another")
    table = reproduce_papers(list(dict.fromkeys(job.args.papers or PAPERS)), folder)
    job.wrote(f"the tables and figures in {folder}")
    job.show(papers.reproduced(table))


def compile(job: Job) -> None:
    if not job.args.check and (missing := kept_kernels().missing):
        job.note(f"compiling {counted(missing, 'kernel')}")
        with progress_bar("compiling", missing, None) as advance:
            compile_ahead(job.args.processes or min(thread_count(None), _MOST_COMPILING), advance)
    job.show(kernels.compiled(*kept_kernels()))
