"""From bytes to lines of text."""

import codecs
import re
import unicodedata

from jaxlim.errors import FileError
from jaxlim.io.reading.request import Options

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
OTHER_FORMATS = {
    rb"PK\x03\x04": "a gzipped spreadsheet or zip archive. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted spreadsheet. Save it as .xlsx or CSV",
    rb"GRIB[\x00-\xff]{3}[\x01\x02]": "a GRIB file. Convert it to NetCDF",
    rb"CDF[\x01\x02\x05]|\x89HDF": "a gzipped NetCDF file. Unpack it first",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not a table. Download the raw file",
    rb'\s*(\[\s*[\[{]|\{\s*")': "JSON, not a table. Save the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
}


def decode(data: bytes, options: Options) -> list[str]:
    """The lines of a text file, whatever its encoding and line ends."""
    for signature, what in OTHER_FORMATS.items():
        if re.match(signature, data):
            raise FileError(f"This is {what}.")
    encoding = options.encoding or _marked_encoding(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(f"encoding={encoding!r} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise FileError(
                f"Line {line} is not valid {encoding}. Give the right encoding=."
            ) from None
        guessed = True
        text = data.decode("cp1252", errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raise FileError("This is neither text nor NetCDF. If it is text, give its encoding=.")
    text = unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))
    if not text.strip():
        raise FileError("The file is empty.")
    if guessed:
        # Digits are the same in every code page, so only names can come out wrong.
        word = next(word for word in re.split(r"[ \t\r\n,;]", text) if not word.isascii())
        options.warn(
            f"The file is not UTF-8, and was read as cp1252. If {word!r} is misspelt, give the "
            'right encoding=; encoding="cp1252" confirms this one.'
        )
    return re.split(r"\r{0,2}\n|\r", text)


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without its mark, UTF-16 shows in the zero byte beside each ASCII character.
    even = data[:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
