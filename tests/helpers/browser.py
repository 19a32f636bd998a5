"""Serve the built book and open its pages in a browser."""

import contextlib
import functools
import http.server
import threading
from urllib.parse import urlsplit

from helpers.examples import ROOT

PAGE_NAMES = sorted(path.stem for path in (ROOT / "book").glob("*.md"))
PHONE_VIEWPORT = {"width": 375, "height": 812}


class QuietRequestHandler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        # The browser requests this path although no page refers to it.
        if self.path == "/favicon.ico":
            self.send_error(204)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serve_directory(directory):
    handler = functools.partial(QuietRequestHandler, directory=directory)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def open_book_page(page, site_url, name):
    page.goto(f"{site_url}/book/{name}.html")
    page.evaluate("window.MathJax?.startup?.promise")


def create_phone_context(browser):
    return browser.new_context(viewport=PHONE_VIEWPORT, has_touch=True)


def create_monitored_page(phone_context):
    """Return a page whose `errors` list collects script errors and failed or external requests."""
    page = phone_context.new_page()
    page.errors = []
    record_error = page.errors.append

    def check_request_host(request):
        if urlsplit(request.url).hostname not in (None, "127.0.0.1"):
            record_error(f"external request: {request.url}")

    page.on("request", check_request_host)
    page.on("console", lambda message: message.type == "error" and record_error(message.text))
    page.on("pageerror", lambda error: record_error(str(error)))
    page.on("response", lambda response: response.status >= 400 and record_error(response.url))
    return page
