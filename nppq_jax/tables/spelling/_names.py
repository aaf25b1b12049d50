"""Names, compared without case, spacing or accents."""

import re
import unicodedata
from functools import lru_cache


def words(text: str) -> list[str]:
    """Split a name into lower-case words without accents or punctuation."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    plain = plain.replace("%", " percent ")  # `Urgent %` is not `Urgent`
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain).split()


def header_words(text: str) -> list[str]:
    """As `words`, with `AvgTalkTime` taken apart."""
    return words(_spelled_out(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)))


def _spelled_out(text: str) -> str:
    """`A+` is not `A-`, and `1.1` is not `11`."""
    text = re.sub(r"(?<=\d)[.,/-](?=\d)", " dot ", text)
    text = re.sub(r"(?<=\w)[-\u2212\u2013]\s*$", " minus", text)
    return text.replace("+", " plus ").replace("<", " under ").replace(">", " over ")


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """The form in which names are compared. One made of symbols alone stands for itself."""
    return "".join(words(_spelled_out(text))) or text.strip().lstrip("'")


def strict_key(text: str) -> str:
    """`key` with the symbols, for names that differ by nothing else: `VIP` and `VIP*`."""
    return key(text) + "".join(c for c in text if c in "*#!&@" or unicodedata.category(c)[0] == "S")


def bare_key(header: str) -> str:
    """The key of a header without its remark in brackets: ``Start (local time)``."""
    if "%" in header or re.search(r"(?i)\b(total|sum)\b", header):
        return key(header)  # `Handle time (total)` is another quantity
    return key(re.sub(r"[(\[].*?[)\]]", "", header))
