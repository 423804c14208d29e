"""From the text of a RAW file to lines, and from a line to its fields."""

import re

from qss.model.errors import CaseError

_BARE = r"""[^\s,/'"]++(?!['"])"""


def _quoted(end: str) -> str:
    """Text in quotes. A quote that `end` does not follow belongs to the text, as in 'KING'S RD'."""
    return "|".join(rf"{q}[^{q}]*+(?:{q}(?!{end})[^{q},]*+)*+{q}" for q in "'\"")


# The second form, for 'KINGS' RD', works only where commas separate the fields.
_FIELDS = [f"{_BARE}|{_quoted(end)}" for end in (r"[\s,/]|$", r"\s*+(?:[,/]|$)")]
# What is not a field, a comment included, takes the rest of the line.
_SPLITTERS = [(re.compile(rf"\s*+(?:({field}|[^,].*)\s*+,?|,)"), re.compile(field)) for field in _FIELDS]
_CAUSES = (
    (r"[\x00-\x08\x0e-\x1f\u200b\ufeff]", "the line holds an invisible character; retype it"),
    (r";", "separate the fields with commas or blanks, not semicolons"),
    (r'"\s*-?\d+,\d+([eE][-+]?\d+)?\s*"', "a number has a decimal comma; save the file with decimal points"),
    (r"[“”‘’„]", "the quotes are typographic; use straight ones (')"),
    (r"[−–]", "the minus sign is typographic; use a hyphen (-)"),
)


def split_fields(line: str) -> list[str] | None:
    """The fields, with their quotes; "" where one is left out. None if the quotes do not pair up."""
    for splitter, field in _SPLITTERS:
        fields = splitter.findall(line)
        if fields and fields[-1].startswith("/"):
            fields.pop()
        while fields and not fields[-1]:
            fields.pop()
        if not fields or field.fullmatch(fields[-1]):
            return fields
    return None


def unquote(field: str) -> str:
    quote = field[:1]
    return field[1:-1].replace(quote * 2, quote).strip() if quote in ("'", '"') else field


class Cursor:
    """Walks through the lines. `number` is that of the line last taken, from 1."""

    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        self.number = 0
        self._lines = text.rstrip().split("\n")
        spaced = len(self._lines) > 8 and not any(map(str.strip, self._lines[1::2]))
        self._step = 2 if spaced else 1  # doubled line ends must not use up the two title lines

    def title(self) -> str:
        """The next line as free text, which may be empty."""
        while self.number + self._step <= len(self._lines):
            self.number += self._step
            if not (line := self._lines[self.number - 1].strip()).startswith("@!"):
                return line
        raise self.cut_off("two title lines")

    def peek(self) -> str:
        """The next line that holds data, without taking it; "" at the end of the file."""
        start = self.number
        line = self.text()
        self.number = start
        return line

    def text(self) -> str:
        """Take the next line that holds data; "" at the end of the file."""
        while self.number < len(self._lines):
            line = self._lines[self.number].strip()
            self.number += 1
            if line.strip(', \t"') and not line.startswith(("@!", "/")):
                return line
        return ""

    def take(self, expected: str) -> str:
        """Take the next line that holds data, which must be there."""
        if not (line := self.text()):
            raise self.cut_off(expected)
        return line

    def fields(self, expected: str) -> list[str]:
        """The same, split into its fields."""
        if (fields := split_fields(self.take(expected))) is None:
            raise self.unpaired(expected)
        return fields or [""]

    def unpaired(self, expected: str) -> CaseError:
        return self.fault(f"the quotes do not pair up, expected {expected}", "close each quoted name")

    def cut_off(self, expected: str) -> CaseError:
        return CaseError(
            f"{self.origin}: line {self.number}: the file ends here, expected {expected}; "
            "it is cut off, so export or copy it again"
        )

    def fault(self, problem: str, remedy: str, number: int = 0) -> CaseError:
        """An error at a line, or at the one last taken. A cause that shows in the line replaces `remedy`."""
        number = number or self.number
        line = self._lines[number - 1].strip()
        data = re.sub(r"'[^']*'|/.*", "", line[:2000])
        remedy = next((cause for pattern, cause in _CAUSES if re.search(pattern, data)), remedy)
        shown = " ".join(line[:400].split())[:80]
        return CaseError(f"{self.origin}: line {number}: {problem}; {remedy}: {shown!r}")
