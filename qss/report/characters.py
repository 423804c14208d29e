"""Text that a stream can encode and that a terminal only shows."""

_SPELLED = {
    "Ω": "ohm",
    "°": " deg",
    "µ": "u",
    "μ": "mu",
    "α": "alpha",
    "γ": "gamma",
    "Δ": "d",
    "″": "''",
    "–": "-",
    "−": "-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "≤": "<=",
    "≥": ">=",
    "±": "+-",
}


def is_shown(character: str, encoding: str) -> bool:
    """False for control, invisible and direction-changing characters, and for what the encoding lacks."""
    return character.isprintable() and bool(character.encode(encoding, "ignore"))


def readable(text: str, encoding: str = "utf-8") -> str:
    """One line, with what cannot be shown spelled out or written as an escape."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        character if is_shown(character, encoding) else _SPELLED.get(character, ascii(character)[1:-1])
        for character in text
    )


def cell_width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
