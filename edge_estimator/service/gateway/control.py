"""The socket in the store's folder through which a command reaches the running daemon.

Only the daemon's user and root can open it. A request is a line of JSON and ``bytes`` more bytes.
The answer is lines of JSON: any ``progress``, and then a ``result`` or an ``error``. A command
that hangs up cancels its work.
"""

import asyncio
import json
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path

from edge_estimator.service.concurrency import first_completed
from edge_estimator.service.gateway.commands import Report
from edge_estimator.service.logs import log
from edge_estimator.settings.errors import InputError
from edge_estimator.site.output.messages import Document, encode

Handler = Callable[[Document, bytes, Report], Awaitable[Document]]

_NAME = "control.sock"
_LONGEST_PATH = 100


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """Yield the socket's path, in a form that is short enough for the system."""
    if len(os.fsencode(folder / _NAME)) <= _LONGEST_PATH:
        yield str(folder / _NAME)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


@asynccontextmanager
async def serve_control(folder: Path, handle: Handler) -> AsyncIterator[None]:
    """Answer commands for the length of the block. The caller holds the folder's lock."""
    clients: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(task := asyncio.create_task(_answer(reader, writer, handle)))
        task.add_done_callback(clients.discard)

    listener, path, server = socket.socket(socket.AF_UNIX), folder / _NAME, None
    try:
        path.unlink(missing_ok=True)
        with _address(folder) as address:
            listener.bind(address)
        path.chmod(0o600)  # nobody can connect before it listens
        server = await asyncio.start_unix_server(accept, sock=listener)
    except OSError as error:
        listener.close()
        fix = "stop the daemon to run commands, or keep the store on a Linux file system"
        log.warning("cannot open the socket for commands", reason=str(error), fix=fix)
    try:
        yield
    finally:
        if server:
            server.close()
            path.unlink(missing_ok=True)
        for client in clients:
            client.cancel()


async def _answer(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, handle: Handler
) -> None:
    def send(**document: object) -> None:
        if not writer.is_closing():
            writer.write(encode(document) + b"\n")

    async def work(request: Document, data: bytes) -> None:
        send(result=await handle(request, data, lambda *progress: send(progress=progress)))

    async def hang_up() -> None:
        with suppress(ConnectionError):  # as when it had not read all the progress
            await reader.read(1)
        log.info("command interrupted")

    try:
        request = json.loads(await reader.readline())
        data = await reader.readexactly(request["bytes"])
        await first_completed(work(request, data), hang_up())
    except (asyncio.IncompleteReadError, ConnectionError, json.JSONDecodeError):
        pass  # the command was interrupted before it had asked
    except InputError as error:
        send(error=str(error))
    except Exception as error:  # noqa: BLE001 - a command must not end the daemon
        log.exception("a command failed")
        send(error=f"the daemon failed with {type(error).__name__}: {error}; see its log")
    finally:
        writer.close()


def ask_daemon(folder: Path, request: Document, data: bytes, report: Report) -> Document | None:
    """Return the running daemon's answer, or None if no daemon listens. Raises InputError."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            with _address(folder) as address:
                connection.connect(address)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        except PermissionError:
            raise InputError(f"{folder}: is another user's; run this with sudo") from None
        with suppress(ConnectionError), connection.makefile("rb") as lines:
            connection.sendall(encode(request | {"bytes": len(data)}) + b"\n" + data)
            for reply in (json.loads(line) for line in lines if line.endswith(b"\n")):
                if "error" in reply:
                    raise InputError(reply["error"])
                if "result" in reply:
                    return dict(reply["result"])
                report(*reply["progress"])
    raise InputError("the daemon stopped before it had answered; run the command again")
