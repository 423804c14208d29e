"""One run of a command: where its case comes from, and where its result goes."""

import argparse
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import qss
from qss.cli import values
from qss.cli.inverters import Inverters
from qss.cli.messages import say, standard_output
from qss.cli.options import PLOT_FILES, TABLE_FILES
from qss.formats import SUFFIXES, input_files
from qss.formats.examples import example_names, example_path
from qss.model.case import tables_of
from qss.model.errors import CaseError, listing, suggest
from qss.model.files import check_writable
from qss.report import export, terminal
from qss.report.characters import is_shown
from qss.report.summaries import Excerpt, Summary


class Job:
    """The files to write are checked as it is made, and again against the inputs once the case is read."""

    def __init__(self, args: argparse.Namespace, warnings: list[str]) -> None:
        self.args, self.warnings = args, warnings
        self.outs = list(dict.fromkeys(destination("--out", name, args.files) for name in args.out))
        self._about: dict[str, Any] = {"format": 1, "qss_version": qss.__version__, "command": args.command}

    def files(self, *suffixes: str) -> list[Path]:
        return [path for path in self.outs if path.suffix.lower() in suffixes]

    @cached_property
    def as_read(self) -> "qss.Case":
        args = self.args
        dc = args.dc and os.path.expanduser(args.dc)
        case = qss.read(_case_file(args.case), dc=dc, format=args.format, encoding=args.encoding)
        self._about["case"] = case.name
        return case

    @cached_property
    def case(self) -> "qss.Case":
        self.protect(input_files(self.as_read))
        changes = self._about["changes"] = values.changes(self.as_read, self.args.set)
        case = self._with_inverters(self.as_read) if self.args.inverters else self.as_read
        return case.with_values(changes) if changes else case

    def _with_inverters(self, case: "qss.Case") -> "qss.Case":
        named, generators = Inverters(case, self.args.inverters), tables_of(case)["generator"]
        self.protect(named.files)
        ids = self._about["inverters"] = generators.ids[named.rows].tolist()
        in_service = generators["in_service"][named.rows].sum()
        say(
            "note",
            f"--inverters marks {len(ids):,} of {len(generators):,} generators as grid-following, "
            f"{in_service:,} of them in service: {listing(ids, 3)}",
        )
        return case.with_values({"generator.kind": dict.fromkeys(ids, "grid_following")})

    @cached_property
    def against(self) -> "qss.Case | None":
        """The grid without the project. --inverters corrects the data of both; --set may be the project itself."""
        args, own = self.args, self.case
        if args.against is None:
            if args.against_set:
                raise CaseError("--against-set changes the grid without the project; name that with --against CASE")
            return None
        path = _case_file(args.against)
        case = qss.read(path, format=None if path.suffix.lower() in SUFFIXES else args.format, encoding=args.encoding)
        self.protect(input_files(case))
        changes = values.changes(case, args.against_set, "--against-set")
        self.describe(against=case.name, against_changes=changes)
        if marked := [name for name in self._about.get("inverters", ()) if name in tables_of(case)["generator"].row_of]:
            case = case.with_values({"generator.kind": dict.fromkeys(marked, "grid_following")})
        case = case.with_values(changes) if changes else case
        if args.set and not args.against_set:
            say("note", "what --set changes counts as the project; --against-set changes the other grid too")
        if case.to_dict() | {"name": ""} == own.to_dict() | {"name": ""}:
            raise CaseError(
                f"--against {args.against} is the same grid as {args.case}; name the one without the project"
            )
        return case

    def describe(self, **facts: Any) -> None:
        """For JSON and the sheet `about`."""
        self._about |= facts

    def protect(self, inputs: Iterable[Path]) -> None:
        for source in inputs:
            for path in self.outs:
                if os.path.exists(path) and os.path.samefile(path, source):
                    raise CaseError(f"cannot write {path}: it is an input of this command; choose another name")

    def solve(self) -> "qss.Point":
        args = self.args
        return qss.solve(self.case, args.tol, args.start, args.limits, adjust=args.adjust)

    def choose(self, flag: str, noun: str, fitting: Sequence[str]) -> str:
        """The element that a flag stands for when it is left out."""
        if not len(fitting):
            raise CaseError(f"{self.args.command} needs a running {noun}, and {self.args.case} has none")
        if len(fitting) > 1:
            say("note", f"using the first {noun}, {fitting[0]!r}; for {listing(fitting[1:])}, give {flag} ID")
        return fitting[0]

    def deliver(self, summary: Summary) -> None:
        """Files come first, so that a closed pipe does not cost them."""
        self.save(summary)
        self.show(summary)

    def save(self, summary: Summary) -> None:
        tables = self._tables(summary)
        for path in self.files(*TABLE_FILES):
            suffix = path.suffix.lower()
            front = summary.front() if summary.front and suffix == ".xlsx" and self.args.table is None else None
            export.save(path, self._described(summary), _led(summary, tables) if suffix == ".json" else tables, front)
            first, *others = tables
            partial = others and suffix == ".csv"
            self.wrote(
                path,
                f" with the table {first}; for {', '.join(others)}, use --table NAME or .xlsx" if partial else "",
            )
        for path in self.files(*PLOT_FILES):
            from qss.report import plots

            plots.save(summary.drawn, path)
            self.wrote(path)

    def show(self, summary: Summary) -> None:
        args, tables = self.args, self._tables(summary)
        with standard_output() as stream:
            if args.json:
                export.write_json(stream, self._described(summary), _led(summary, tables))
            else:
                opening = summary.blocks[: 2 if summary.leading else 1]  # the title, and any verdict on findings
                chosen = [*opening, Excerpt(args.table, tables[args.table])] if args.table else None
                terminal.show(chosen or summary.blocks, stream, args.all)

    def print_toml(self, text: str) -> None:
        """What the terminal cannot show becomes TOML's own escape, so the case stays the same."""
        with standard_output() as stream:
            encoding = stream.encoding or "utf-8"
            # TOML is UTF-8, and a redirected stream of another encoding would make a file that is not.
            encoding = encoding if encoding.lower().startswith("utf") else "ascii"
            hidden = [letter for letter in set(text) - set("\n\t") if not is_shown(letter, encoding)]
            stream.write(text.translate({ord(letter): f"\\U{ord(letter):08X}" for letter in hidden}))

    def wrote(self, path: Path, remark: str = "") -> None:
        say("", f"wrote {path}{remark}")

    def _tables(self, summary: Summary) -> dict[str, Any]:
        if (name := self.args.table) is None:
            return summary.tables
        if name not in summary.tables:
            raise CaseError(f"--table: this result has no table {name!r}; choose from {listing(summary.tables, 13)}")
        return {name: summary.tables[name]}

    def _described(self, summary: Summary) -> dict[str, Any]:
        settings = {name: getattr(self.args, name) for name in ("limits", "adjust") if name in self.args}
        basis = {"machines": summary.machines, "assumptions": summary.assumptions, "warnings": self.warnings}
        return self._about | settings | basis | summary.figures


def _led(summary: Summary, tables: dict[str, Any]) -> dict[str, Any]:
    return {name: tables[name] for name in summary.leading if name in tables} | tables


def destination(flag: str, name: str, suffixes: Sequence[str]) -> Path:
    path = Path(os.path.expanduser(name))
    check_writable(path)
    if path.suffix.lower() not in suffixes:
        raise CaseError(f"{flag} {name}: the suffix picks the format; end the name with {', '.join(suffixes)}")
    try:
        os.lstat(path)
    except FileNotFoundError:
        pass
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot write {name}: {getattr(error, 'strerror', error)}") from None
    return path


def _case_file(name: str) -> Path:
    path, examples = Path(os.path.expanduser(name)), example_names()
    if name in examples:
        return example_path(name)
    if os.path.lexists(path) or (path.suffix and path.stem not in examples):
        return path
    beside = [str(path.with_suffix(suffix)) for suffix in SUFFIXES if path.name]
    hint = suggest(name if not path.suffix else path.stem, [*filter(os.path.isfile, beside), *examples])
    hint = hint if hint.endswith("?") else "qss examples lists the examples"
    raise CaseError(f"there is no file or example {name!r}; {hint}")
