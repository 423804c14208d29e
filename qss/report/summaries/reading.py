"""A summary's blocks as they are read: the warnings beside the answer, the lists narrowed, and everything named."""

from collections.abc import Sequence

import pandas as pd

from qss.engine import converters_of, network_of, plants_of
from qss.model.case import Case
from qss.model.schema import TABLES
from qss.report import cautions
from qss.report.account import account
from qss.report.buses import has_places, name_and_kv, with_places
from qss.report.narrowing import Narrowing
from qss.report.plants import screened_names
from qss.report.poles import station_names
from qss.report.summaries import MOST_ROWS, SHORT_ROWS, Answer, Block, Excerpt, Items, LongTable, Outline, counted

_DOUBTS = "What could change this answer"
_INFEEDS = ("converter", "plant", "member", "responds")
_ROOM_BESIDE_TWO_LABELS = 3
_PATHS = ("element", "outage")


def with_doubts(blocks: list[Block], warnings: cautions.Ranked, everything: bool) -> list[Block]:
    """Right after the answer come its own doubts and the warnings that can change it, and then a line on the rest."""
    at = next(at for at, block in enumerate(blocks) if isinstance(block, Answer))
    answer = blocks[at]
    assert isinstance(answer, Answer)
    lines = _paragraphs(warnings.pressing, everything, answer.doubts)
    added: list[Block] = [Outline([(_DOUBTS, lines)])] * bool(lines)
    if warnings.others and everything:
        added.append(Outline([("Other warnings", _paragraphs(warnings.others, everything))]))
    elif warnings.others:
        added.append(_about_others(warnings))
    return [*blocks[:at], Answer([*answer.lines, *answer.doubts]), *added, *blocks[at + 1 :]]


def _about_others(warnings: cautions.Ranked) -> str:
    count = cautions.count(warnings.others)
    noun = counted(count, "other warning" if warnings.pressing else "warning")
    return f"{noun} cannot change this answer; qss check lists {'it' if count == 1 else 'them'}."


def _paragraphs(topics: Sequence[cautions.Topic], is_whole: bool, told: Sequence[str] = ()) -> list[str]:
    """One for each subject, without the warnings that are already `told`."""
    paragraphs = []
    for subject, warnings in topics:
        untold = (text for text in warnings if not any(text in sentence for sentence in told))
        if sentences := [_sentence(text if is_whole else cautions.brief(text)) for text in untold]:
            paragraphs.append(f"{subject}: {' '.join(sentences)}")
    return paragraphs


def _sentence(warning: str) -> str:
    text = (account([warning]) or [f"{warning}."])[0].replace("″", '"')  # which any terminal can show
    first = text.partition(" ")[0]
    is_a_word = first.isalpha() and first not in ("lcc", "vsc")
    return text[0].upper() + text[1:] if is_a_word else text


def placed(blocks: list[Block], case: Case, narrowing: Narrowing, everything: bool) -> list[Block]:
    """With the lists narrowed, and with the name and kV of the buses and elements."""

    def each(sentences: Sequence[str]) -> list[str]:
        return [with_places(case, text) for text in sentences]

    def one(block: Block) -> Block:
        if isinstance(block, Excerpt):
            return _listed(block, case, narrowing, everything)
        if isinstance(block, Answer | Items):
            return block._replace(lines=each(block.lines))
        if isinstance(block, Outline):
            return Outline([(heading, each(sentences)) for heading, sentences in block.groups])
        return with_places(case, block) if isinstance(block, str) else block

    return list(map(one, blocks))


def _listed(excerpt: Excerpt, case: Case, narrowing: Narrowing, everything: bool) -> Excerpt:
    table = excerpt.table
    if isinstance(table, LongTable) or (key := _key(table)) is None:
        return excerpt
    if narrowing:
        has_failed = table.filter(["quantity", "status"]).isin(["status", "no_solution"]).any(axis=1)
        is_due = has_failed.to_numpy() & (key in _PATHS)  # an outage without a solution concerns every part of the grid
        table = table[narrowing.keeps(_paths(case, table, key)) | is_due]
    excerpt = excerpt._replace(table=table, hidden=len(excerpt.table) - len(table))
    if everything or len(table) <= MOST_ROWS:
        return excerpt._replace(table=_named(case, table, key))
    short = table.head(SHORT_ROWS) if excerpt.short is None else excerpt.short(table)
    return excerpt._replace(short=lambda _: _named(case, short, key))


def _key(frame: pd.DataFrame) -> str | None:
    """The label or column that says which element each row is about."""
    if frame.index.names[0] in (*TABLES, *_INFEEDS, "element"):
        return str(frame.index.names[0])
    return next((key for key in ("element", "converter", "outage") if key in (*frame.index.names, *frame)), None)


def _paths(case: Case, frame: pd.DataFrame, key: str) -> list[str]:
    labels = frame.index.get_level_values(key) if key in frame.index.names else frame[key]
    if key in TABLES:
        return [f"{key}.{label}" for label in labels]
    known = {} if key in _PATHS else _infeed_paths(case, plants_first=key == "plant")
    return [known.get(label, str(label)) for label in labels]


def _infeed_paths(case: Case, plants_first: bool = False) -> dict[str, str]:
    """By whatever a result calls a converter, a station or a plant. A plant may have a converter's id."""
    converters, plants = converters_of(network_of(case)), plants_of(network_of(case))
    of_converters = dict(zip([*station_names(case), *converters.ids], [*converters.paths] * 2, strict=True))
    of_plants = dict(zip([*plants.ids, *screened_names(case)], [*plants.paths] * 2, strict=True))
    return of_converters | of_plants if plants_first else of_plants | of_converters


def _named(case: Case, frame: pd.DataFrame, key: str) -> pd.DataFrame:
    """The columns come right after the one that they explain. A table that has its own, or no room, is left alone."""
    is_full = frame.index.nlevels > 1 and frame.shape[1] > _ROOM_BESIDE_TWO_LABELS
    if frame.empty or is_full or "kv" in frame or "bus_name" in frame or not (key == "bus" or has_places(case)):
        return frame
    names, levels = zip(
        *(name_and_kv(case, *path.partition(".")[::2]) for path in _paths(case, frame, key)), strict=True
    )
    frame, at = frame.copy(), 0 if key in frame.index.names else frame.columns.get_loc(key) + 1
    if any(levels):
        has_two = any("/" in level for level in levels)
        frame.insert(at, "kv", levels if has_two else [float(level or "nan") for level in levels])
    if any(names):
        frame.insert(at, f"{key} name" if frame.index.nlevels > 1 else "name", names, allow_duplicates=True)
    return frame
