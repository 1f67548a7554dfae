"""Servers on loopback: plain HTTP that can misbehave, and S3 with a delay."""

import collections
import contextlib
import io
import logging
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


class _Files(SimpleHTTPRequestHandler):
    """It knows no ranges. `fault` may return a status, "drop", or "cut" to send half a file.

    `versions` gives the headers that are sent in the place of a file's date.
    """

    def log_message(self, *_):
        pass

    def list_directory(self, path):
        if self.server.lists:
            return super().list_directory(path)
        self.send_error(403)

    def send_header(self, keyword, value):
        if keyword != "Last-Modified":
            return super().send_header(keyword, value)
        for header in self.server.versions(self.translate_path(self.path), value).items():
            super().send_header(*header)

    def send_head(self):
        server, name = self.server, self.path.partition("?")[0]
        server.asked[name] += 1
        if (fault := server.fault(self.path, server.asked[name])) == "drop":
            self.close_connection = True
        elif fault == "cut":
            with super().send_head() as file:
                content = file.read()
            return io.BytesIO(content[: len(content) // 2])
        elif fault:
            self.send_error(fault)
        else:
            return super().send_head()


@contextlib.contextmanager
def web(folder, fault=lambda path, attempt: None, lists=False):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Files, directory=folder), False) as server:
        server.request_queue_size, server.fault, server.asked = 128, fault, collections.Counter()
        server.lists, server.versions = lists, lambda path, date: {"Last-Modified": date}
        server.server_bind()
        server.server_activate()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def s3_options(port, host="127.0.0.1"):
    return {
        "endpoint_url": f"http://{host}:{port}",
        "key": "AKIAEXAMPLE",
        "secret": "hush-hush",
        "client_kwargs": {"region_name": "us-east-1"},
        "config_kwargs": {"proxies": {}, "defaults_mode": "legacy"},
    }


@contextlib.contextmanager
def s3(delay=0.0, host="127.0.0.1"):
    """It has `options` for fsspec, and keeps the `requests` that it gets."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto, requests = DomainDispatcherApplication(create_backend_app), []

    def delayed(request, respond):
        requests.append((request["REQUEST_METHOD"], request["PATH_INFO"]))
        time.sleep(delay)
        return moto(request, respond)

    server = make_server(host, 0, delayed, threaded=True)
    server.options, server.requests = s3_options(server.server_port, host), requests
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
