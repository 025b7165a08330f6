"""The Chromium on PATH, driven by Playwright, for the page's benchmark and its test."""

import importlib.util
import shutil
from contextlib import closing, contextmanager

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
]


def what_is_missing():
    if not any(map(shutil.which, _NAMES)):
        return "there is no chromium on PATH"
    missing = [name for name in ("playwright", "tornado") if not importlib.util.find_spec(name)]
    return f"there is no {' and no '.join(missing)}" if missing else ""


@contextmanager
def chromium():
    """Headless, and able to reach nothing but loopback."""
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, _NAMES)))
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=_FLAGS)) as one,
    ):
        yield one
