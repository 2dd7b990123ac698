"""What an FMU logs during a call, which is all that it says of why the call failed."""

import ctypes
import re
import shutil
from collections import deque
from contextlib import suppress
from functools import cache
from typing import Any

from fmpy import fmi2, fmi3

from .unpack import scratch_folder

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
# A solver may log each of its attempts. The first messages name the cause, and the last the outcome.
_FIRST, _LAST = 4, 4

# Status and text. `Instance` clears them before each call, so that no old warning is blamed.
messages: deque[tuple[int, str]] = deque()


def _keep(status: int, message: bytes | None) -> None:
    entry = status, " ".join((message or b"").decode(errors="replace").split())
    if entry[1] and entry not in messages:
        messages.append(entry)
    if len(messages) > _FIRST + _LAST:
        # The mildest goes, and among those the one just after the first few.
        del messages[min(range(len(messages)), key=lambda at: (messages[at][0], at < _FIRST))]


def logged_cause() -> str:
    """The warnings and errors since `messages` was cleared, or else whatever was logged."""
    texts = [text for status, text in messages if status > OK] or [text for _, text in messages]
    # PythonFMU's library wraps the refusals of our own FMUs.
    refusals = [found[1] for text in texts if (found := re.search(r"Refusal\(['\"](.*)['\"]\)$", text))]
    return "; ".join(dict.fromkeys(refusals or texts))


FMI3_LOGGER = fmi3.fmi3LogMessageCallback(lambda environment, status, category, text: _keep(status, text))
_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(
    lambda environment, instance, status, category, text: _keep(status, text)
)


@cache
def fmi2_callbacks(formatting: bool) -> Any:
    """An FMI 2 message is a printf format, whose arguments only C can read.

    FMPy has a library for that. It serves a single logger, which must stay FMPy's, so we load a copy.
    """
    usual = fmi2.defaultCallbacks
    callbacks = fmi2.fmi2CallbackFunctions(_FMI2_LOGGER, usual.allocateMemory, usual.freeMemory)
    if not formatting:
        return callbacks
    # Where FMPy has no such library, messages keep their placeholders.
    with suppress(OSError):
        from fmpy.logging import logging as library

        copy = shutil.copy(library._name, scratch_folder())
        ctypes.CDLL(str(copy)).addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def categories_without_tracing(description: Any) -> list[bytes]:
    """The log categories to choose, if the FMU would otherwise log each call, as OpenModelica's do.

    Other FMUs are left to log all: PythonFMU's drop an exception's text once any category is chosen.
    """
    names = [category.name for category in description.logCategories]
    tracing = [name for name in names if re.fullmatch(r"logFmi\d?Calls?", name, re.IGNORECASE)]
    return [name.encode() for name in names if name not in (*tracing, "logAll")] if tracing else []
