"""The summary of which kernels are compiled."""

from pathlib import Path

from qss.report.summaries import Answer, Block, Heading, Summary


def compiled(folder: Path, kernels: int, missing: int) -> Summary:
    answer = (
        f"{missing:,} of {kernels:,} kernels are not compiled yet; qss compile does them all now."
        if missing
        else f"All {kernels:,} kernels are compiled."
    )
    blocks: list[Block] = [Heading("Compiled kernels"), Answer([answer]), f"They are kept in {folder}"]
    return Summary(blocks, {}, {"folder": str(folder), "kernels": kernels, "missing": missing})
