"""Names, compared without case, spacing or accents."""

import re
import unicodedata
from functools import lru_cache


def words(text: str) -> list[str]:
    """Split a name into lower-case words without accents or punctuation."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    plain = plain.replace("%", " percent ")  # `Urgent %` is not `Urgent`
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain).split()


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """The form in which names are compared. One made of symbols alone stands for itself."""
    return "".join(words(text)) or text.strip().lstrip("'")


def bare_key(header: str) -> str:
    """The key of a header without its remark in brackets: ``Start (local time)``."""
    if "%" in header or re.search(r"(?i)\b(total|sum)\b", header):
        return key(header)  # `Handle time (total)` is another quantity
    return key(re.sub(r"[(\[].*?[)\]]", "", header))
