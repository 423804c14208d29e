"""The blocks of a .con file."""

from qss.formats.outages import actions
from qss.formats.outages.automatic import Expansion
from qss.formats.outages.draft import Draft
from qss.formats.outages.elements import Elements
from qss.formats.outages.log import Fault, Log
from qss.formats.outages.statements import Lines, Statement
from qss.formats.outages.subsystems import Subsystems


def _opens(line: Statement) -> bool:
    return line.sees("CONTINGENCY SINGLE DOUBLE SKIP")


def read_contingencies(lines: Lines, elements: Elements, subsystems: Subsystems, log: Log) -> None:
    automatic: list[Statement] = []
    spared: set[str] = set()
    last: Statement | None = None
    for line in lines:
        if last is not None and last.is_end and _opens(line):
            log.note(line.place, line.text, "the file goes on after the END that closes it; the rest is read too")
        last = line
        if line.accept("CONTINGENCY"):
            _contingency(line, lines, elements, log)
        elif line.sees("SINGLE DOUBLE"):
            automatic.append(line)
        elif line.accept("SKIP"):
            spared |= _spared(line, lines, elements, log)
        elif not line.is_end and not (line.left == 1 and line.sees("BUSNUMBERS")):
            # What follows up to an END is most likely the body of a block whose first line is mistyped.
            more = len(lines.block(_opens)[0])
            extent = f", as {'is the line' if more == 1 else f'are the {more:,} lines'} after it" if more else ""
            remedy = "start a block with CONTINGENCY and a label, or a comment with COM or /"
            log.skip(line.place, "", [(line.place, f"{line.text!r:.100} is outside any block{extent}; {remedy}")])
    if last is not None and not last.is_end:
        log.remarks.append(f"{last.place.file}: the last END is missing; check that the file was not cut short")
    Expansion(elements, subsystems, spared, log).expand(automatic)  # last, since a SKIP counts wherever it stands


def _contingency(head: Statement, lines: Lines, elements: Elements, log: Log) -> None:
    draft = Draft("", head.place, elements, log)
    with draft.reading(head.place):
        draft.name = head.label()
        head.finish()
        if not draft.name:
            raise Fault("CONTINGENCY has no label; add one")
    body, ended = lines.block(_opens)
    inner = body
    while ended and any(line.has("DISPATCH") for line in inner):  # that END was the DISPATCH block's own
        inner, ended = lines.block(_opens)
    for line in body:
        with draft.reading(line.place):
            actions.apply(line, draft)
        if line.has("DISPATCH"):
            break
    if not ended:
        draft.faults.append((head.place, "the block has no END; add one after its last action"))
    elif not body:
        draft.faults.append((head.place, "the block is empty; add an action, or remove the block"))
    draft.finish()


def _spared(head: Statement, lines: Lines, elements: Elements, log: Log) -> set[str]:
    body, ended = lines.block(_opens)
    with log.catching(head.place):
        head.finish()
        if not ended:
            raise Fault("the SKIP block has no END; add one")
    paths: set[str] = set()
    for line in body:
        with log.catching(line.place):
            line.accept("BRANCH LINE")
            paths.update(actions.named_branch(line, elements)[0].paths)
    return paths
