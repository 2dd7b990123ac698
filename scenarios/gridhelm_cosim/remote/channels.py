"""mosaik's channel, with a way to tell that it is broken."""

import asyncio
from typing import Any

from mosaik_api_v3.connection import Channel


class WatchedChannel(Channel):
    """After a reset, garbage, or a close between two requests, mosaik's own would wait for ever."""

    @property
    def ended(self) -> "asyncio.Future[Any]":
        """Done once nothing more can arrive."""
        return self._receiver_task

    def abort(self) -> None:
        """Close without waiting for the other end."""
        self._writer.transport.abort()


def ignore_stray_errors(loop: asyncio.AbstractEventLoop) -> None:
    """Each task that a failure leaves behind would print a traceback, after the failure was reported."""
    loop.set_exception_handler(lambda *_: None)
