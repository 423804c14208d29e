"""Which row is the header, and what its cells are likely to be."""

import re
from collections.abc import Sequence

from qss.formats.scenarios.sheet import Sheet
from qss.model.headers import Headers, as_name, can_vary
from qss.model.scenarios import is_flag_word
from qss.model.schema import TABLES

ROWS_SEARCHED = 200

HOUR_WORDS = {"hour", "hours", "hr", "h", "he", "stunde", "heure", "hora", "ora", "uur"}
DATE_WORDS = {"date", "dates", "datum", "fecha", "day", "tag", "jour"}
TIME_WORDS = {"time", "t", "datetime", "timestamp", "zeit", "uhrzeit", "zeitstempel", "zeitpunkt", "temps", "snapshot"}
_OTHER_WORDS = {
    *("year", "month", "minute", "jahr", "monat", "week", "weekday", "season", "period", "interval", "step"),
    *("timestep", "scenario", "szenario", "case", "name", "label", "index", "id", "no", "nr", "number", "row", "point"),
    *("start", "end", "from", "to", "von", "bis", "unnamed", "utc", "mtu"),
}
_LABEL_WORDS = HOUR_WORDS | DATE_WORDS | TIME_WORDS | _OTHER_WORDS
_FILLER_WORDS = {"of", "the", "and", "stamp", "local", "gmt", "cet", "cest", "ending", "beginning"}
_REMARK = re.compile(r"(comment|note|remark|description|kommentar|bemerkung)(s|e|en)?")

_FIELDS = {name for table in TABLES.values() for name, field in table.fields.items() if can_vary(field)}
_HAS_FIELD = re.compile(rf"({'|'.join(sorted(name for name in _FIELDS if '_' in name))})$")
_DOTTED = re.compile(r"[^\W\d]\w* ?\..*\. ?[^\W\d]")
_FIRST_WORD = re.compile(r"\W*([^\W\d][\w -]*)\.\s*\S")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_NUMBER = re.compile(r"[-+−(]?[\d.,][\d.,'\s]*+([eE][-+]?\d+)?\s?(%|\)|[kM](W|var|V|A)|pu)?")


def words_of(title: str) -> set[str]:
    """Without what stands in brackets, such as a time zone or a form of date."""
    return set(re.findall(r"[^\W\d_]+", _BRACKETS.sub("", title).casefold())) - _FILLER_WORDS


def is_label_title(title: str) -> bool:
    words = words_of(title)
    return title == "#" or (bool(words) and words <= _LABEL_WORDS)


def is_remark_title(title: str) -> bool:
    return bool(_REMARK.fullmatch(as_name(title)))


def is_like_value(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or is_flag_word(text)


def resembles_path(title: str) -> bool:
    """Whether it is meant as one, however mistyped."""
    start = _FIRST_WORD.match(title)
    if start and as_name(start[1]) in TABLES:
        return True
    bare = _BRACKETS.sub("", title[:300])
    if not words_of(bare) - {"dd", "mm", "tt", "yyyy", "jjjj", "hh"} - _LABEL_WORDS:
        return False
    return bool(_DOTTED.search(bare) or _HAS_FIELD.search(as_name(bare)))


def path_score(cells: Sequence[str], headers: Headers) -> tuple[int, int, int]:
    """How many of a row's cells are paths, how many resemble one, and how many there are."""
    alike = [cell for cell in map(str.strip, cells) if "." in cell and resembles_path(cell)]
    return sum(map(headers.is_path, alike)), len(alike), len(cells) if alike else 0


def find_header(sheet: Sheet, headers: Headers) -> int | None:
    """The row with the most paths above the first values, since a title may mention a path too."""
    best, best_score, path_columns = None, (0, 0, 0), list[int]()
    for row in range(min(len(sheet.rows), ROWS_SEARCHED)):
        texts = sheet.texts(row)
        if best_score[0] and any(is_like_value(texts[at]) for at in path_columns if at < len(texts)):
            break
        if (score := path_score([text for text in texts if text], headers)) > best_score:
            best, best_score = row, score
            path_columns = [at for at, text in enumerate(texts) if resembles_path(text)]
    return best
