"""What the words in a column of qualifiers, review states or sample types do to a value."""

import re

from geonmss.core.layers.numbers import NOT_FOUND
from geonmss.core.reader.layouts import header_key, matches
from geonmss.core.reader.table import word
from geonmss.core.reader.values import ABOVE, BELOW, EMPTY, NUMBER, REJECTED, WORD

_YES, _NO = ("true", "yes", "y", "t", "1", "x"), ("false", "no", "n", "f", "0")
# Headers under which a yes means a non-detect, and those under which a no does.
_YES_IS_BELOW = ".*(censor(ed|ing)?|cen|nondetect|bdl|nd|belowd(etection)?l(imit)?)"
NO_IS_BELOW = ".*detect(ed|ion)?(flag)?"
_SURELY_REVIEW = ".*(review|valid|approv|qaqc).*|(qa|qc|data|result|record|sample|lab).*"
_SAMPLE_TYPE = ".*(type|purpose|category)(code|name)?|sample(class|kind)|qc|qaqc|(is|field)?blank"
_REVIEW = ".*(status|state|review(ed)?|qa|qc|quality|valid(ation|ity)?|approv(al|ed))"
_BELOW = re.compile(
    rf"<.*|≤|lt|uj?|left|{NOT_FOUND}|.*(not? ?detect|non-?detect|below|less than|<).*"
    r"|detected not quantified"
)
_ABOVE = re.compile(r">.*|≥|gt|right|tntc|.*(above|greater than|>|too numerous).*")
_REJECTED = re.compile(r"r|rej.*|.*(contamination|unusable|invalid).*")
_HARMLESS = re.compile(
    r"[=*]+|j[+-]?|[abdehnq]|est(imated?)?\.?|ok|good|valid|pass(ed)?|detect(ed)?|\*?not reported"
)
_REJECTED_RECORD = re.compile(
    r".*(rejected|notapproved)|reject|invalid|void|unusable|discard(ed)?|deleted|fail(ed)?"
)
_DOUBTED_RECORD = re.compile(r".*(hasissues|onhold)|suspect|questionable")
_ACCEPTED_RECORD = re.compile(
    r".*approved|accepted|final|preliminary|provisional|valid(ated)?|received|edited|pass(ed)?"
    r"|ok|good|checked|pending|new"
)
_CONTROL = re.compile(
    r"(.*[^a-z]|field|trip|travel|lab|method|equipment)?blanks?([^a-z].*)?"
    r"|(.*(matrix|lab|field) )?spiked?( duplicate| sample)?"
    r"|quality control.*(spike|control$|control sample$|reference|calibration|standard|rinse).*"
    r"|(lab(oratory)? )?control (sample|standard)|calibration.*|crm"
)
_CONTROL_CODES = ("fb", "tb", "eb", "mb", "lb", "ms", "msd", "lcs", "blk")


def qualifier_kind(text: str, header: str) -> int:
    """What a qualifier makes of its value: BELOW, ABOVE, REJECTED, NUMBER, or WORD if unknown."""
    if not (plain := word(text).lower()):
        return EMPTY
    for pattern, meaning in ((_YES_IS_BELOW, _YES), (NO_IS_BELOW, _NO)):
        if plain in (*_YES, *_NO) and matches(pattern, header):
            return BELOW if plain in meaning else NUMBER
    kinds = set()
    for code in re.split(r"\s*[;,|/]\s*(?!d\b)", plain) if len(plain) < 12 else [plain]:
        patterns = {REJECTED: _REJECTED, BELOW: _BELOW, ABOVE: _ABOVE, NUMBER: _HARMLESS}
        kinds.add(next((k for k, pattern in patterns.items() if pattern.fullmatch(code)), WORD))
    return next(kind for kind in (REJECTED, BELOW, ABOVE, WORD, NUMBER) if kind in kinds)


def is_rejected(text: str, header: str) -> bool:
    """Whether a review has thrown this record out."""
    plain = header_key(text)
    if plain in _YES:
        return matches("flagged|rejected|excluded?|invalid", header)
    if plain in _NO:
        return matches("approved|valid|accepted|usable", header)
    return _REJECTED_RECORD.fullmatch(plain) is not None


def is_review(header: str, words: list[str]) -> bool:
    """Whether a column rejects some records. A pump's status may be "failed" without doing so."""
    if not any(is_rejected(text, header) for text in words):
        return False
    is_sure = matches(_REVIEW, header) and matches(_SURELY_REVIEW, header)
    if is_sure or matches("rejected|excluded?", header):
        return True
    is_worded = "rejected" in map(header_key, words) or matches(_REVIEW, header)
    is_pass_mark = any(header_key(text).startswith(("fail", "pass")) for text in words)
    return is_worded and not is_pass_mark and all(map(is_review_word, words))


def marks_controls(header: str, words: list[str]) -> bool:
    """Whether a column tells blanks and other controls from samples."""
    if matches(_SAMPLE_TYPE, header):
        return any(is_control(text, header) for text in words)
    return any(matches("(field|trip|travel|equipment|method|lab)blank", text) for text in words)


def is_doubted(text: str) -> bool:
    return _DOUBTED_RECORD.fullmatch(header_key(text)) is not None


def is_review_word(text: str) -> bool:
    accepted = _ACCEPTED_RECORD.fullmatch(header_key(text))
    return bool(accepted) or is_doubted(text) or is_rejected(text, "")


def is_control(text: str, header: str) -> bool:
    """Whether this is a blank or another check on the method, which says nothing of the site."""
    plain = " ".join(text.lower().replace("_", " ").split())
    if plain in _YES:
        return matches("(is|field)?blank", header)
    if plain in _CONTROL_CODES:
        return matches("(sample|qc|qaqc|activity).*", header)
    return _CONTROL.fullmatch(plain) is not None
