"""What wraps a file: gzip is undone, and a container that no reader opens is named."""

import gzip
import io
import zlib

from jaxsoil.errors import InputError
from jaxsoil.io import limits

_UNPACK, _EXPORT = "unpack it first", "save its table as .xlsx or CSV"
# By their first bytes.
_OTHERS = {
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): f"compressed; {_UNPACK}",
    (b"%PDF-",): f"a PDF document; {_EXPORT}",
    (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"): "a picture, and holds no numbers",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): f"an HDF5 or netCDF file; {_EXPORT}",
    (b"\x93NUMPY",): "a NumPy array; write it as text with numpy.savetxt",
}


def unpacked(content: bytes, source: str) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_UNPACKED_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{source} is compressed with gzip, but is damaged") from None
        limits.require_unpacked_size(source, len(content))
    for marks, what in _OTHERS.items():
        if content.startswith(marks):
            raise InputError(f"{source} is {what}")
    # A ZIP archive names its members in plain bytes, and those of a workbook lie in xl/.
    if content.startswith(b"PK\x03\x04") and b"xl/" not in content:
        is_document = b"opendocument" in content[:100] or b"word/" in content
        what = f"an office document; {_EXPORT}" if is_document else f"a ZIP archive; {_UNPACK}"
        raise InputError(f"{source} is {what}")
    return content


def is_tar(content: bytes) -> bool:
    return content[257:262] == b"ustar"
