"""What the JSON scanners pass over tokens with. A place past `end` means that the text is not regular."""

from feeds.decoding.fast.byte_access import (
    Bytes,
    byte_at,
    bytes_below,
    bytes_equal,
    first_flagged,
    helper,
    subroutine,
    wide,
    word_at,
)

_SPACE, _QUOTE, _BACKSLASH, _SLASH = b' "\\/'
_COMMA, _COLON, _OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST = b",:{}[]"
_PLUS, _MINUS, _POINT, _ZERO, _NINE = b"+-.09"
_A, _B, _E, _F, _N, _R, _T, _U = b"abefnrtu"
_NULL, _TRUE, _FALSE = (int.from_bytes(word) for word in (b"null", b"true", b"false"))
_NAN, _INFINITY = (int.from_bytes(word) for word in (b"NaN", b"Infinity"))
_LOWER_CASE = 0x20
_SPACES = sum(1 << byte for byte in b" \t\n\r")


@helper
def peek(data: Bytes, at: int, end: int) -> int:
    return byte_at(data, at) if at < end else 0


@helper
def is_space(byte: int) -> bool:
    return byte <= _SPACE and _SPACES >> byte & 1 == 1


@helper
def after_spaces(data: Bytes, at: int, end: int) -> int:
    while at < end and is_space(byte_at(data, at)):
        at += 1
    return at


@helper
def after_string(data: Bytes, at: int, end: int) -> int:
    if peek(data, at, end) != _QUOTE:
        return end + 1
    at += 1
    while at + 8 <= end:
        word = word_at(data, at)
        flags = bytes_equal(word, wide(_QUOTE)) | bytes_equal(word, wide(_BACKSLASH)) | bytes_below(word, wide(_SPACE))
        if flags:
            at += first_flagged(flags)
            break
        at += 8
    while at < end:
        byte = byte_at(data, at)
        if (byte == _QUOTE) | (byte == _BACKSLASH) | (byte < _SPACE):
            return at + 1 if byte == _QUOTE else end + 1
        at += 1
    return end + 1


@helper
def _after_digits(data: Bytes, start: int, end: int) -> int:
    at = start
    while at < end and _ZERO <= byte_at(data, at) <= _NINE:
        at += 1
    return at if at > start else end + 1


@helper
def after_number(data: Bytes, at: int, end: int) -> int:
    at += peek(data, at, end) == _MINUS
    at = at + 1 if peek(data, at, end) == _ZERO else _after_digits(data, at, end)
    if peek(data, at, end) == _POINT:
        at = _after_digits(data, at + 1, end)
    if peek(data, at, end) | _LOWER_CASE == _E:
        sign = peek(data, at + 1, end)
        at = _after_digits(data, at + 1 + ((sign == _PLUS) | (sign == _MINUS)), end)
    return at


@helper
def after_word(data: Bytes, start: int, end: int, may_be_boolean: bool) -> int:
    """NaN is not JSON, but Python writes it and reads it."""
    word = 0
    for at in range(start, start + 5):
        word = word << 8 | peek(data, at, end)
        if word in (_NULL, _NAN) or (may_be_boolean and word in (_TRUE, _FALSE)):
            return at + 1
    return end + 1


@helper
def after_escaped_string(data: Bytes, start: int, end: int) -> int:
    """For a string whose text nobody reads, so that it may have escapes."""
    at = after_string(data, start, end)
    if at <= end or peek(data, start, end) != _QUOTE:
        return at
    at = start + 1
    while peek(data, at, end) >= _SPACE:
        byte = byte_at(data, at)
        if byte == _QUOTE:
            return at + 1
        at = _after_escape(data, at + 1, end) if byte == _BACKSLASH else at + 1
    return end + 1


@helper
def _after_escape(data: Bytes, start: int, end: int) -> int:
    letter = peek(data, start, end)
    if letter != _U:
        return start + 1 if letter in (_QUOTE, _BACKSLASH, _SLASH, _B, _F, _N, _R, _T) else end + 1
    for at in range(start + 1, start + 5):
        digit = peek(data, at, end)
        if not (_ZERO <= digit <= _NINE or _A <= digit | _LOWER_CASE <= _F):
            return end + 1
    return start + 5


@subroutine
def after_value(data: Bytes, at: int, end: int, max_depth: int) -> int:
    """Passes over any value, and accepts exactly what Python's parser does.

    It returns `end + 1` if that would refuse the text, and `end + 2` on meeting more than `max_depth` open lists and
    objects, which may be up to 62.
    """
    are_objects = depth = wide(0)  # one bit for each that is open, the innermost lowest
    while True:
        first = peek(data, at, end)
        is_new = (first == _OPEN_OBJECT) | (first == _OPEN_LIST)
        if is_new:
            if depth == max_depth:
                return end + 2
            are_objects = are_objects << 1 | (first == _OPEN_OBJECT)
            depth += 1
            at += 1
        else:
            at = _after_single_value(data, at, end, first)
        while depth:
            at = after_spaces(data, at, end)
            if peek(data, at, end) != (_CLOSE_OBJECT if are_objects & 1 else _CLOSE_LIST):
                break
            are_objects >>= 1
            depth -= 1
            at += 1
            is_new = False
        if not depth:
            return min(at, end + 1)
        if not is_new:
            at = after_spaces(data, at + 1, end) if peek(data, at, end) == _COMMA else end + 1
        if are_objects & 1:
            at = after_spaces(data, after_escaped_string(data, at, end), end)
            at = after_spaces(data, at + 1, end) if peek(data, at, end) == _COLON else end + 1
        if at >= end:
            return end + 1


@helper
def _after_single_value(data: Bytes, start: int, end: int, first: int) -> int:
    if first == _QUOTE:
        return after_escaped_string(data, start, end)
    is_signed = first == _MINUS
    if peek(data, start + is_signed, end) <= _NINE:
        return after_number(data, start, end)
    word = 0
    for at in range(start + is_signed, start + is_signed + 8):
        word = word << 8 | peek(data, at, end)
        if word == _INFINITY or (not is_signed and word in (_NULL, _TRUE, _FALSE, _NAN)):
            return at + 1
    return end + 1
