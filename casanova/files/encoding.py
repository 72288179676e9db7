"""Turn the bytes of a text file into text."""

import codecs
import re

from casanova.exceptions import CasanovaError, warn

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets write on Windows, on a Mac and for MS-DOS in Western Europe.
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHERS = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_LOWER = "àáâãäåæçèéêëìíîïðñòóôõöøùúûüýþßœ"
_UPPER = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖØÙÚÛÜÝÞŒ"
_SIGNS = "\xa0°±²³¹¼½¾ºª×÷€£§©®™‰«»“”„‘…•¿¡"
_NOT_WESTERN = re.compile(
    f"[^\0-\x7f{_LOWER}{_UPPER}{_SIGNS}µ·’´–—]"
    f"|[a-z{_LOWER}][{_UPPER}]|[A-Z][{_UPPER}][a-z]"
    f"|[A-Za-z{_LOWER}][£§©¹³¼½¾«»“”„‘…•¿¡]+[a-z{_LOWER}]"
    f"|[{_LOWER}{_UPPER}]{{4}}"
    f"|(?<![A-Za-z{_LOWER}{_UPPER}])[{_LOWER}{_UPPER}]{{2,}}(?![A-Za-z{_LOWER}{_UPPER}])"
)
# Accents where only a Western language would have them. The same bytes elsewhere could be other
# letters: Czech Přerov and Polish Gdańsk, read as cp1252, are Pøerov and Gdañsk.
_PLAINLY_WESTERN = re.compile(
    # These bytes mean the same in the Central European and Turkish code pages.
    "(?<=[A-Za-z])[áäçéíóôöúüß]{1,2}|[áäçéíóôöúüÁÄÇÉÍÓÖÚÜ]{1,2}(?=[A-Za-z])"
    "|(?<=[A-Z])[ÁÄÇÉÍÓÖÚÜ]|ã(?=[oe])|õ(?=e)|(?<=[aeiou])ñ(?=[aeiouáéíóú])|Œ(?=[iu])"
    "|(?<=[^aeoy\\W])è(?=[b-z]{1,2}e|s\\b)|(?<=[a-z])à\\b|(?<=[a-z] )à(?= [A-Za-z])"
    "|(?<![aeiouyAEIOUYáéí])[æøåÆØÅ](?=[b-df-hj-np-tv-z]|\\b(?<=[a-z].))"
    "|°(?=[CF]\\b|\\W|$)|µ(?=[glmsLMS])|(?<=m)[²³]"
    "|(?<![^\0-\x7f])[\xa0’–—±×€£](?![^\0-\x7fé])"
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")


def decode(data: bytes, encoding: str | None) -> str:
    """Decode by the option, else the byte-order mark, else UTF-8, else a code page."""
    encoding = encoding or _wide_encoding(data)
    if encoding:
        return _decode_as(data, encoding)
    head = data[:65536]
    if len(_CONTROL.findall(head)) > len(head) / 100 or head.count(0) > len(head) / 2:
        raise CasanovaError(
            "The file holds binary data, not a table. Save or export it as CSV or xlsx."
        )
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return _decode_mixed(data) or _decode_legacy(data)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:4096:2], data[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return name
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    """Decode with a named encoding, or name the first line that is not valid in it."""
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise CasanovaError(
            f'encoding={encoding!r} is not valid. Use a name such as "utf-8" or "cp1252".'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise CasanovaError(
            f"Line {line} is not valid {encoding} text. Name the encoding that the file was "
            'saved in, such as encoding="cp1252", or save it again as UTF-8.'
        ) from None


def _decode_mixed(data: bytes) -> str | None:
    """Decode UTF-8 that has a few cp1252 letters, or return None if the file is not like that.

    In any single encoding, a label written both ways would become two levels.
    """
    text = data.decode("utf-8", "surrogateescape")
    # An accented letter next to a plain one is rarely valid UTF-8 by accident.
    if not re.search("[A-Za-z][\xa0-\u017f]|[\xa0-\u017f][A-Za-z]", text):
        return None
    if re.search("[\udc80-\udcff]{3}", text):
        return None
    stray = re.compile("[\udc80-\udcff]")
    line = stray.split(text, 1)[0].count("\n") + 1
    warn(
        f"The file mixes UTF-8 with another encoding, first on line {line}. Those letters are "
        "read as cp1252. Check the labels, or pass encoding=, or save the file again as UTF-8."
    )
    return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _decode_legacy(data: bytes) -> str:
    """Decode a file that is not UTF-8, with a warning if its code page is a guess."""
    # Only the cells with other letters than ASCII say anything about the code page.
    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]+', data))
    sample = b"\n".join([cell for cell in cells if not cell.isascii()][:2000])
    if _PLAINLY_WESTERN.sub("", sample.decode("cp1252", "replace")).isascii():
        return _decode_as(data, "cp1252")
    name = _guess_code_page(sample)
    text = _decode_as(data, name)
    example = sample.decode(name, "replace").split("\n")[0][:40]
    warn(
        f"The file is not UTF-8, so its encoding is a guess: {name}, which gives {example!r}. "
        f'If that is right, pass encoding="{name}". If not, name the right encoding.'
    )
    return text


def _guess_code_page(sample: bytes) -> str:
    """Try the likely pages first: a detector needs running text, and errs on a few labels."""
    # The common Korean and Chinese characters are two high bytes each, in known ranges.
    if not re.search(rb"[a-z][\x80-\xff]+[a-z]", sample):
        for name, first in (("cp949", rb"[\xb0-\xc8]"), ("gb18030", rb"[\xb0-\xd7]")):
            if re.fullmatch(rb"(?:[\0-\x7f]|%b[\xa1-\xfe])*+" % first, sample):
                return name
    for name in _WESTERN:
        if not _NOT_WESTERN.search(sample.decode(name, "replace")):
            return name
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHERS).best()
    return best.encoding if best else "cp1252"
