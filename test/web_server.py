"""A folder on loopback, served well or badly. It has its own process, as GDAL may hold Python's lock while it waits.

The first part of a path says how: "503-every-3", "403-after-2", "stall-after-2", "drop-at-3", "cut-at-3" or "whole".
The numbers count the requests for one path. Each is noted in log.txt, with the bytes that were sent.
"""

import re
import subprocess
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

COUNTS = Counter()


@contextmanager
def served(folder):
    with subprocess.Popen([sys.executable, "-B", __file__], cwd=folder, stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.terminate()


def fault_of(manner, count):
    match = re.match(r"(\w+)-(every|after|at)-(\d+)", manner)
    if not match:
        return ""
    number = int(match[3])
    is_due = count > number if match[2] == "after" else count == number if match[2] == "at" else count % number == 0
    return match[1] if is_due else ""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", span="", is_cut=False):
        sent = b"" if self.command == "HEAD" else body[: len(body) // 2] if is_cut else body
        self.note(len(sent))
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        if span:
            self.send_header("Content-Range", span)
        self.end_headers()
        self.wfile.write(sent)

    def note(self, size):
        with open("log.txt", "a") as log:
            print(self.path, size, file=log)

    def do_GET(self):
        manner, _, name = self.path.partition("?")[0].strip("/").partition("/")
        if not Path(name).is_file():
            return self.answer(404)
        COUNTS[self.path] += 1
        fault, data = fault_of(manner, COUNTS[self.path]), Path(name).read_bytes()
        self.close_connection = fault in ("drop", "cut")
        if fault == "stall":
            self.note(-1)
            threading.Event().wait()
        if fault.isdigit():
            return self.answer(int(fault))
        asked = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if fault == "drop":
            return None
        if not asked or manner == "whole":
            return self.answer(200, data)
        first, last = int(asked[1]), min(int(asked[2]), len(data) - 1)
        return self.answer(206, data[first : last + 1], f"bytes {first}-{last}/{len(data)}", fault == "cut")

    do_HEAD = do_GET


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None
    print(server.server_port, flush=True)
    server.serve_forever()
