"""Digits of other scripts, and full-width signs, as ASCII."""

import functools
import unicodedata

import pandas as pd


@functools.cache
def ascii_forms() -> dict[int, str]:
    """A table for str.translate. Unicode's own normal forms would not do: they turn 5² into 52."""
    digits = {code: str(unicodedata.decimal(chr(code))) for code in range(128, 0x20000) if chr(code).isdecimal()}
    wide = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
    return digits | wide | {0x3000: " ", 0xFFE5: "¥", 0x066B: ".", 0x066C: ","}


def ascii_digits(text: pd.Series) -> pd.Series:
    if text.str.isascii().all():
        return text
    foreign = text.str.contains(f"[{''.join(map(chr, ascii_forms()))}]")
    return text.mask(foreign, text[foreign].str.translate(ascii_forms())) if foreign.any() else text
