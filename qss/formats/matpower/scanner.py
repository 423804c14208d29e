"""From MATLAB text to statements of tokens.

Whatever stands in [] or {} is one token, found by searching, so a large table costs no Python per number.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<blank>[^\S\n]+)
    | (?P<comment>[%\#].*)
    | (?P<continuation>\.\.\..*\n?)
    | (?P<newline>\n)
    | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
    | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    | (?P<text>(?<![\w)\]}.'])'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*")
    | (?P<table>[\[{])
    | (?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.)""",
    re.VERBOSE,
)
# A bracket, or something in which a bracket does not count.
_IN_TABLE = re.compile(r"""[\[\]{}]|[%#].*|\.\.\..*|'(?<![\w)\]}.]')[^'\n]*'?|"[^"\n]*"?""")
_BLOCK_MARK = re.compile(r"(?m)%([{}])[ \t]*$")
_CLOSING = {"[": "]", "{": "}"}
_HEADING = "%column_names%"


class Fault(Exception):
    """Something in the file that cannot be read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(line, message)
        self.line, self.message = line, message


class Token(NamedTuple):
    kind: str  # number, name, text, table or sign; between statements also newline and heading
    text: str
    line: int
    spaced: bool  # a blank stands before it, which in a table's row may start the next value


class Statement(NamedTuple):
    tokens: list[Token]
    heading: tuple[str, ...]  # from a %column_names% comment above it


def statements(text: str) -> Iterator[Statement]:
    found: list[Token] = []
    heading: tuple[str, ...] = ()
    depth = 0
    for token in tokens(_without_block_comments(text) + "\n", 1):
        if token.kind == "heading":
            heading = tuple(token.text[len(_HEADING) :].replace(",", " ").split())
        elif token.kind == "newline" or (depth == 0 and token.text in (";", ",")):
            if depth:
                raise Fault(token.line, "the parentheses do not match")
            if found:
                yield Statement(found, heading)
                found, heading = [], ()
        else:
            depth += (token.text == "(") - (token.text == ")")
            found.append(token)
    if found:
        raise Fault(found[-1].line, "the file ends in the middle of a statement; is it cut off?")


def tokens(text: str, line: int) -> Iterator[Token]:
    """The tokens of a text that starts on this line of its file."""
    at, spaced = 0, False
    while match := _TOKEN.match(text, at):
        kind = str(match.lastgroup)
        end = _table_end(text, at, line) if kind == "table" else match.end()
        if kind == "comment" and match[0].lower().startswith(_HEADING):
            kind = "heading"
        skipped = kind in ("blank", "comment", "continuation")
        if not skipped:
            yield Token(kind, text[at:end], line, spaced)
        line += text.count("\n", at, end)
        at, spaced = end, skipped


def _table_end(text: str, start: int, line: int) -> int:
    closing = _CLOSING[text[start]]
    end = text.find(closing, start)
    if end > 0 and all(text.find(bracket, start + 1, end) < 0 for bracket in "[]{}"):
        # Comments and strings end with their line, so only one on the last line could hide this bracket.
        last_line = text[max(text.rfind("\n", start, end), start) : end]
        if not any(mark in last_line for mark in ("%", "#", "'", '"', "...")):
            return end + 1
    depth = 0
    for match in _IN_TABLE.finditer(text, start):
        depth += (match[0] in _CLOSING) - (match[0] in ("]", "}"))
        if depth == 0:
            if match[0] == closing:
                return match.end()
            break
    raise Fault(line, f"the table that opens here has no closing {closing}; is the file cut off?")


def _without_block_comments(text: str) -> str:
    """The text with what lies between %{ and %} blanked, and every line where it was."""
    if "{" not in text:
        return text
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if text[text.rfind("\n", 0, mark.start()) + 1 : mark.start()].strip():
            continue  # a mark counts only alone on its line
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise Fault(text.count("\n", 0, start) + 1, "the comment that opens here has no closing %}")
    return "".join([*kept, text[start:]])
