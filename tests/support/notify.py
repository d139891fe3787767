"""systemd's end of sd_notify: a datagram socket."""

import socket
import threading


class Listener:
    """Reads all the time, as systemd does: the kernel queues only a few datagrams."""

    def __init__(self, address):
        self.address, self._heard = address, []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind("\0" + address[1:] if address.startswith("@") else address)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        while datagram := self._socket.recv(4096):
            self._heard.append(dict(line.split("=", 1) for line in datagram.decode().split("\n")))

    def heard(self, key):
        """Every datagram so far that sets this key, as a dictionary."""
        return [datagram for datagram in self._heard[:] if key in datagram]

    def status(self):
        return self.heard("STATUS")[-1]["STATUS"]

    def close(self):
        self._socket.sendto(b"", self._socket.getsockname())
        self._reader.join()
        self._socket.close()
