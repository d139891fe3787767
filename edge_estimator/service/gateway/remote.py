"""Calling the methods of an object in a child process, with their annotated types and no pickle.

Each calling thread has a socket of its own, and the child serves it on a thread of its own. So a
call that hangs holds up no other, and the calls of one thread stay on one thread.
"""

import inspect
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from typing import Any, Concatenate, ParamSpec, TypeVar, get_origin, get_type_hints

from msgspec import Raw, msgpack

from edge_estimator.settings.errors import InputError
from edge_estimator.site.output.messages import plain

P = ParamSpec("P")
T = TypeVar("T")

_encode = msgpack.Encoder(enc_hook=plain).encode
_decode_envelope = msgpack.Decoder(tuple[str, Raw]).decode
"""A call is a method's name and its arguments. A reply is one of these kinds and its value."""
_RETURNED, _REFUSED, _FAILED = "returned", "refused", "failed"


class ChildFailed(RuntimeError):
    """The child has ended, or its method has raised something other than InputError."""


class Child:
    """A process that runs a module, which calls ``serve``. It ends when its parent does."""

    def __init__(self, module: str, arguments: Sequence[str]) -> None:
        self._door, theirs = socket.socketpair()
        self._local = threading.local()
        with theirs:  # in a session of its own, a terminal's Ctrl-C stops the parent alone
            self.process = subprocess.Popen(
                [sys.executable, "-Pm", module, *arguments],
                stdin=theirs.fileno(),
                start_new_session=True,
            )

    def call(self, method: Callable[Concatenate[Any, P], T], *given: P.args, **_: P.kwargs) -> T:
        """Call a method of the child's object, and block. Raises InputError or ChildFailed."""
        try:
            connection = self._connection()
            connection.send_bytes(_encode((method.__name__, given)))
            kind, value = _decode_envelope(connection.recv_bytes())
        except (EOFError, OSError):
            raise ChildFailed(f"the worker process {self.process.pid} has ended") from None
        if kind != _RETURNED:
            raise (InputError if kind == _REFUSED else ChildFailed)(msgpack.decode(value))
        returned: T = _decoders(method)[1](value)
        return returned

    def close(self) -> None:
        """End the child. It keeps nothing of its own, so it need not finish."""
        self._door.close()
        self.process.kill()
        self.process.wait()

    def _connection(self) -> Connection:
        if not hasattr(self._local, "connection"):
            ours, theirs = socket.socketpair()
            with ours, theirs:
                socket.send_fds(self._door, [b"."], [theirs.fileno()])
                self._local.connection = Connection(ours.detach())
        connection: Connection = self._local.connection
        return connection


def serve(target: object) -> None:
    """Answer the parent's calls of an object's methods, until the parent ends."""
    door = socket.socket(fileno=sys.stdin.fileno())
    while descriptors := socket.recv_fds(door, 1, 1)[1]:
        arguments = target, Connection(descriptors[0])
        threading.Thread(target=_answer, args=arguments, daemon=True).start()


def _answer(target: object, connection: Connection) -> None:
    with connection, suppress(EOFError, ConnectionError):
        while True:
            name, given = _decode_envelope(connection.recv_bytes())
            method = getattr(type(target), name)
            try:
                reply = _encode((_RETURNED, method(target, *_decoders(method)[0](given))))
            except InputError as error:
                reply = _encode((_REFUSED, str(error)))
            except Exception:  # noqa: BLE001 - raised again in the parent
                reply = _encode((_FAILED, traceback.format_exc()))
            connection.send_bytes(reply)


@cache
def _decoders(method: Callable[..., Any]) -> tuple[Callable[[Raw], Any], Callable[[Raw], Any]]:
    """Return the functions that read a method's arguments and its result."""
    hints, names = get_type_hints(method), list(inspect.signature(method).parameters)[1:]
    arguments = tuple.__class_getitem__(tuple(hints[name] for name in names))
    given, returned = (msgpack.Decoder(t, dec_hook=_rebuild) for t in (arguments, hints["return"]))
    return given.decode, returned.decode


def _rebuild(kind: Any, value: Any) -> Any:
    """Return a value of a type that msgspec does not know, such as a Counter."""
    return value if kind is object else (get_origin(kind) or kind)(value)
