"""A TCP relay on loopback that can lose what a client sends, as a failing uplink does."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Pipe)
        self.port, self.target = self.server_address[1], target
        self.passes = lambda data: True
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Pipe(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as far:
            while True:
                for end in select.select([self.request, far], [], [])[0]:
                    if not (data := end.recv(65536)):
                        return
                    if end is far:
                        self.request.sendall(data)
                    elif self.server.passes(data):
                        far.sendall(data)
