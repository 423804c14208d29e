"""From the text of a .con, .sub or .mon file to its statements, and through the words of one."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from qss.formats.outages.log import Fault, Log, Place
from qss.model.limits import MAX_MAGNITUDE

# A quote that no separator follows belongs to the text, as in 'KING'S RD'. A comment or an open quote takes the rest.
_WORD = re.compile(r"""(?P<quote>['"])(?P<text>.*?)(?P=quote)(?=[\s,/]|$)|(?P<rest>[/'"].*)|[^\s,/%'"]+|%""")
_COMMENT_LINE = re.compile(r"COM(?:\s|$)|[/!#]|@!", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
_AFTER_COMMA = re.compile(r",\d++(?![.,])")  # of "1,5" and "1,200", but not of the list "0.95,1.05"
_ACTION_IN_LABEL = re.compile(
    r"\s(?:(?:FROM|AT|DISCONNECT|TRIP|OPEN|SET|INCREASE|DECREASE|REDUCE)\s++BUS\s++\d|BLOCK\s++\w+DC\s)", re.IGNORECASE
)
_AS_TYPED = str.maketrans("‘’“”−", "''\"\"-", "\u200b\ufeff")  # undoes what word processors do to pasted text


class Statement:
    """One line, whose words are taken from the left. Keywords are given in capitals, with blanks between choices."""

    def __init__(self, place: Place, text: str) -> None:
        self.place, self.text = place, text
        self._words: list[str] = []
        self._keys: list[str] = []  # a quoted word is never a keyword
        self._ends: list[int] = []  # where in the text each word stops
        self._at = 0
        self._open_quote = False
        for match in _WORD.finditer(text):
            if match["rest"]:
                self._open_quote = match["rest"][0] != "/"
            else:
                self._words.append(match["text"].strip() if match["quote"] else match[0])
                self._keys.append("" if match["quote"] else match[0].upper())
                self._ends.append(match.end())

    @property
    def left(self) -> int:
        """How many words have not been taken."""
        return len(self._words) - self._at

    @property
    def is_end(self) -> bool:
        return self._keys == ["END"]

    def has(self, keyword: str) -> bool:
        return keyword in self._keys

    def sees(self, keywords: str) -> bool:
        return self.left > 0 and self._keys[self._at] in keywords.split()

    def accept(self, keywords: str) -> str:
        """Take the next word if it is one of these, and return it; else return ""."""
        if not self.sees(keywords):
            return ""
        self._at += 1
        return self._keys[self._at - 1]

    def expect(self, keywords: str) -> str:
        if not (keyword := self.accept(keywords)):
            *others, last = keywords.split()
            raise self.unexpected(f"{', '.join(others)} or {last}" if others else last)
        return keyword

    def word(self, meaning: str) -> str:
        if not self.left:
            raise self.unexpected(meaning)
        self._at += 1
        return self._words[self._at - 1]

    def sees_number(self) -> bool:
        return self.left > 0 and bool(_NUMBER.fullmatch(self._words[self._at]))

    def number(self, meaning: str) -> float:
        if not self.sees_number() or abs(float(self._words[self._at])) > MAX_MAGNITUDE:
            raise self.unexpected(meaning)
        if _AFTER_COMMA.match(self.text, self._ends[self._at]):
            raise Fault(f"{self.text!r:.100}: a number has a comma; write a decimal point, and no thousands separator")
        return float(self.word(meaning))

    def label(self) -> str:
        """The rest of the line as a name. Without quotes it may hold blanks, and a slash within a word."""
        rest = self.text[len(self._words[0]) :].lstrip(", \t\xa0")
        if rest.startswith(("'", '"')) and self.left:
            return self.word("a label")
        self._at, self._open_quote = len(self._words), False
        label = re.split(r"(?:^|\s)/", rest, maxsplit=1)[0].strip()
        if _ACTION_IN_LABEL.search(label):
            raise Fault(f"{self.text!r:.100} seems to hold an action; give that its own line, or quote the label")
        return label

    def finish(self) -> None:
        """A word that is left over could change the meaning of the others."""
        if self.left or self._open_quote:
            raise self.unexpected("the end of the line")

    def unexpected(self, expected: str) -> Fault:
        nothing = "a quote that is not closed" if self._open_quote else "the end of the line"
        found = f"{self._words[self._at]!r:.40}" if self.left else nothing
        return Fault(f"{self.text!r:.100}: found {found}, expected {expected}")


def statements(path: Path, text: str) -> Iterator[Statement]:
    file = str(path)
    for number, line in enumerate(text.translate(_AS_TYPED).split("\n"), start=1):
        if (line := line.strip().strip(",").strip()) and not _COMMENT_LINE.match(line):
            yield Statement(Place(file, number), line)


class Lines:
    """The statements of a file, taken one by one or a block at a time."""

    def __init__(self, path: Path, log: Log, text: str | None = None) -> None:
        self._rest = statements(path, log.read(path) if text is None else text)
        self._next = next(self._rest, None)

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> Statement:
        if (statement := self._next) is None:
            raise StopIteration
        self._next = next(self._rest, None)
        return statement

    def block(self, opens: Callable[[Statement], bool]) -> tuple[list[Statement], bool]:
        """Those up to the next END, and whether it came before the file's end and any line that opens a block."""
        body: list[Statement] = []
        while self._next is not None and not opens(self._next):
            if (statement := next(self)).is_end:
                return body, True
            body.append(statement)
        return body, False
