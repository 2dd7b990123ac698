"""Zip files whose bytes depend on their content alone."""

import hashlib
import io
import zipfile
from collections.abc import Collection, Mapping


def zip_bytes(files: Mapping[str, bytes], onto: bytes = b"", executable: Collection[str] = ()) -> bytes:
    """`onto` is a zip file to add to, which saves compressing its content again."""
    buffer = io.BytesIO(onto)
    with zipfile.ZipFile(buffer, "a" if onto else "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0))
            entry.create_system, entry.external_attr = 3, (0o100755 if name in executable else 0o100644) << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def digest(files: Mapping[str, bytes]) -> str:
    summed = hashlib.sha256()
    for name in sorted(files):
        summed.update(name.encode() + hashlib.sha256(files[name]).digest())
    return summed.hexdigest()
