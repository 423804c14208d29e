"""The tables and result figures of five papers, worked out anew."""

from pathlib import Path

import pandas as pd

from qss.model.errors import CaseError, suggest
from qss.report.papers import liu, oliveira, published, wu, xiao, zhou
from qss.report.papers.output import Output

_WRITERS = {
    "wu2021": wu.write,
    "zhou2015": zhou.write,
    "liu2024": liu.write,
    "xiao2021": xiao.write,
    "oliveira2023": oliveira.write,
}
PAPERS = tuple(_WRITERS)


def reproduce(names: list[str], folder: Path) -> pd.DataFrame:
    """Write some papers' tables (CSV) and figures (PNG) into an existing folder, as PAPER_NAME.SUFFIX.

    Returns a row for each published value that can be checked: `published`, `ours`, `difference`
    (ours less published), `tolerance`, and whether the two `agree` within it.
    """
    if not names:
        raise CaseError(f"no paper is named; choose from {', '.join(PAPERS)}")
    for name in names:
        if name not in PAPERS:
            raise CaseError(f"there is no paper {name!r}; {suggest(name, PAPERS)}")
    comparisons = []
    for name in dict.fromkeys(names):
        output, comparison = Output(Path(folder), name), published.compare(name)
        output.table("comparison", comparison)
        _WRITERS[name](output)
        comparisons.append(comparison)
    return pd.concat(comparisons, ignore_index=True)
