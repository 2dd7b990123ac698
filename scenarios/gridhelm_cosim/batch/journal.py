"""runs.jsonl: a line for each finished run, from which a sweep resumes."""

import json
import os
from contextlib import suppress
from pathlib import Path

from ..support.files import writing
from ..support.fingerprint import code_fingerprint
from .pool import Record


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "runs.jsonl"

    def read(self, keys: set[str]) -> dict[str, Record]:
        """Those of the runs that this very code has completed."""
        records = {}
        with writing(self._path), self._path.open("a+b") as file:
            file.seek(0)
            line = b"\n"
            for line in file:
                # A killed sweep may have left half a line.
                with suppress(ValueError, TypeError, KeyError, RecursionError):
                    record = json.loads(line)
                    if record["key"] in keys and record["code"] == code_fingerprint() and record["metrics"]:
                        records[record["key"]] = record | {"failure": None}
            if not line.endswith(b"\n"):
                file.write(b"\n")
        return records

    def add(self, key: str, record: Record) -> None:
        """A failed run is not kept, so it is tried again: the cause may have been a full disk."""
        if not record["failure"]:
            with writing(self._path), self._path.open("ab") as file:
                file.write(json.dumps({"key": key, **record}).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
