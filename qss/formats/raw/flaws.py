"""What becomes of a field that does not fit its layout.

It is a warning where it cannot change the answer: in a field that qss can do without, beyond the last field, or in an
element that is out of service. But a decimal comma or a lost field shifts every later field, and often shows only
there. So the line must also be as long as its sound neighbours, and no decimal comma may explain it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from qss.formats.raw.draft import ISOLATED_BUS
from qss.formats.raw.idle import is_switched_off
from qss.formats.raw.layouts import SHIFTED, Flaw, Layout, Record
from qss.formats.raw.notes import Notes
from qss.model.errors import CaseError

_COUNTS_OF_LINES = ("K", "NCONV", "NDCBS", "NDCLN")  # without these, the next record cannot be found
_NEAR_WIDTHS = (-2, -1, 1, 2)


class _Suspect(NamedTuple):
    layout: Layout
    fields: list[str]
    line: int
    flaw: Flaw


class Flaws:
    """Those of one file. `fault` makes the error of a problem, a remedy and a line."""

    def __init__(self, fault: Callable[[str, str, int], CaseError]) -> None:
        self.notes = Notes()
        self.suspects: list[_Suspect] = []
        self._fault = fault
        self._sound_widths: dict[str, set[int]] = defaultdict(set)
        self._flawed_widths: dict[str, Counter[int]] = defaultdict(Counter)

    def judge(self, layout: Layout, fields: list[str], line: Record, section: str, head: Record) -> None:
        """Refuse a line, or note its flaws. `head` is the first line of its record, and is marked if that is lost."""
        if not line.flaws:
            self._sound_widths[layout.title].add(len(fields))
            return
        self._flawed_widths[layout.title][len(fields)] += 1
        is_isolated_bus = section == "bus" and line["IDE"] == ISOLATED_BUS
        can_be_left_out = is_switched_off(section, head) and len(fields) > 1
        has_extras = len(fields) > len(layout.names) and not layout.is_open_ended
        if has_extras and (len(line.flaws) > 1 or len(fields) > 2 * len(layout.names)):
            raise self._error(layout, line.line, line.flaws[0])  # a line of another kind
        for flaw in line.flaws:
            if not flaw.is_needed or (is_isolated_bus and flaw.field != "I"):
                self.notes.add(line.line, flaw.text, f"{layout.title}: {flaw.outcome}")
            elif can_be_left_out and flaw.field not in _COUNTS_OF_LINES:
                self.notes.add(line.line, flaw.problem, left_out(section))
                head.is_lost = True
            else:
                raise self._error(layout, line.line, flaw)
        if flaw_of_shift := next((flaw for flaw in line.flaws if flaw.may_be_shifted), None):
            self.suspects.append(_Suspect(layout, fields, line.line, flaw_of_shift))

    def refuse_shifted_lines(self) -> None:
        """Once every line has been judged."""
        for layout, fields, line, flaw in self.suspects:
            sound, width = self._sound_widths[layout.title], len(fields)
            is_the_files_way = not sound and self._flawed_widths[layout.title][width] > 1
            if width in sound or is_the_files_way:
                continue
            is_odd = flaw.field != "" and any(width + step in sound for step in _NEAR_WIDTHS)
            if is_odd or layout.fits_with_a_decimal_point(fields):
                raise self._error(layout, line, flaw)

    def _error(self, layout: Layout, line: int, flaw: Flaw) -> CaseError:
        return self._fault(f"{layout.title}: {flaw.problem}", SHIFTED if flaw.text else "complete the line", line)


def left_out(section: str) -> str:
    return f"{section} data with this fault is left out, since it is not in service"
