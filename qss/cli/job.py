"""One run of a command: where its case comes from, and where its result goes."""

import argparse
import os
import re
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

import qss
from qss.cli import values
from qss.cli.inverters import Inverters
from qss.cli.messages import Remarks, standard_output, streams_are_one, with_flags
from qss.cli.options import PLOT_FILES, TABLE_FILES
from qss.formats import SUFFIXES, input_files
from qss.formats.examples import example_names, example_path
from qss.model.case import tables_of
from qss.model.errors import CaseError, listing, suggest
from qss.model.files import check_writable
from qss.model.schema import TABLES
from qss.report import cautions, export, terminal
from qss.report.account import is_account
from qss.report.buses import with_places
from qss.report.characters import is_shown
from qss.report.narrowing import Narrowing
from qss.report.summaries import Answer, Block, Excerpt, Summary, counted, parts, reading

# The commands whose answer rests on the operating point alone, and those that judge the grid after outages.
_OF_THE_POINT = ("solve",)
_WITH_OUTAGES = ("screen", "report", "limit", "year")
_ABOUT_FILES = re.compile(r"the table \w+ is too long for Excel|the plot has no room")


class Job:
    """The files to write are checked as it is made, and again against the inputs once the case is read."""

    def __init__(self, args: argparse.Namespace, remarks: Remarks) -> None:
        self.args, self.warnings, self._remarks = args, remarks.warnings, remarks
        self.outs = list(dict.fromkeys(destination("--out", name, args.files) for name in args.out))
        self._about: dict[str, Any] = {"format": 1, "qss_version": qss.__version__, "command": args.command}
        self._narrowing: Narrowing | None = None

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
        case = case.with_values(changes) if changes else case
        self._remarks.named = partial(with_places, case)
        args = self.args  # a mistake in these must not wait for the end of a long study
        self._narrowing = Narrowing(
            case, areas=args.area, zones=args.zone, kv=args.kv, names=args.names, buses=args.at_bus
        )
        return case

    @property
    def narrowing(self) -> Narrowing:
        assert self._narrowing is not None, "it is made with the case"
        return self._narrowing

    def _with_inverters(self, case: "qss.Case") -> "qss.Case":
        named, generators = Inverters(case, self.args.inverters), tables_of(case)["generator"]
        self.protect(named.files)
        ids = self._about["inverters"] = generators.ids[named.rows].tolist()
        in_service = generators["in_service"][named.rows].sum()
        self.note(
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
            self.note("what --set changes counts as the project; --against-set changes the other grid too")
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
            self.note(f"using the first {noun}, {fitting[0]!r}; for {listing(fitting[1:])}, give {flag} ID")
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
            is_partial = others and suffix == ".csv"
            self.wrote(
                path,
                f" with the table {first}; for {', '.join(others)}, use --table NAME or .xlsx" if is_partial else "",
            )
        for path in self.files(*PLOT_FILES):
            from qss.report import plots

            plots.save(summary.drawn, path, case=self.case if "case" in self._about else None)
            self.wrote(path)

    def show(self, summary: Summary) -> None:
        args, tables = self.args, self._tables(summary)
        if self._narrowing and (args.json or self.outs):
            self.note("narrowing is for the printed lists; files and JSON keep every row")
        blocks = [] if args.json else self._blocks(summary)
        with standard_output() as stream:
            if args.json:
                export.write_json(stream, self._described(summary), _led(summary, tables))
            else:
                terminal.show(blocks, stream, args.all)
        if args.command == "check" or any(isinstance(block, Answer) for block in blocks):
            self._remarks.were_printed(self._about_the_answer)

    def _blocks(self, summary: Summary) -> list[Block]:
        args, blocks = self.args, summary.blocks
        if args.table:
            table = summary.tables[args.table]
            table = pd.concat(parts(table)).rename_axis(args.table) if args.table in TABLES else table
            blocks = [*blocks[:2], Excerpt(args.table, table)]  # after the title and the answer
        if any(isinstance(block, Answer) for block in blocks):
            blocks = reading.with_doubts(blocks, self._ranked_warnings(summary), args.all)
        return blocks if self._narrowing is None else reading.placed(blocks, self.case, self._narrowing, args.all)

    @property
    def _about_the_answer(self) -> list[str]:
        """The warnings, but for those about the files written, which stay beside the line that names the file."""
        return [text for text in self.warnings if not _ABOUT_FILES.match(text)]

    def _ranked_warnings(self, summary: Summary) -> cautions.Ranked:
        args = self.args
        rests_on = cautions.basis(
            strength=args.command not in _OF_THE_POINT,
            outages=args.command in _WITH_OUTAGES,
            adjust=getattr(args, "adjust", False),
        )
        texts = [*self._about_the_answer, *filter(is_account, summary.assumptions)]
        found = cautions.ranked(map(with_flags, texts), rests_on)
        if found.pressing and not streams_are_one():  # for whoever keeps the output unread
            count = counted(cautions.count(found.pressing), "warning")
            self._remarks.note("warning", f"{count} could change this answer; the output has each beside it")
        return found

    def print_toml(self, text: str) -> None:
        """What the terminal cannot show becomes TOML's own escape, so the case stays the same."""
        with standard_output() as stream:
            encoding = stream.encoding or "utf-8"
            # TOML is UTF-8, and a redirected stream of another encoding would make a file that is not.
            encoding = encoding if encoding.lower().startswith("utf") else "ascii"
            hidden = [letter for letter in set(text) - set("\n\t") if not is_shown(letter, encoding)]
            stream.write(text.translate({ord(letter): f"\\U{ord(letter):08X}" for letter in hidden}))

    def note(self, text: str) -> None:
        self._remarks.note("note", text)

    def wrote(self, path: Path | str, remark: str = "") -> None:
        self._remarks.note("", f"wrote {path}{remark}")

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
