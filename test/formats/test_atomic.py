import os
import resource
import signal
from contextlib import contextmanager

import pytest

from hybrid_calib_ros.formats.atomic import remove_leftovers, write_atomically, write_together


@contextmanager
def files_limited_to(size):
    """The kernel then refuses a longer write, as on a full disk."""
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_failed_write_leaves_every_old_file_and_no_litter(tmp_path):
    small, large = tmp_path / "new" / "small", tmp_path / "new" / "large"
    write_together({small: "old", large: b"old"})
    with pytest.raises(OSError, match="large"), files_limited_to(1000):
        write_together({small: "new", large: "new" * 1000})
    assert {path.name: path.read_text() for path in small.parent.iterdir()} == {"small": "old", "large": "old"}


def test_links_and_permissions_are_kept(tmp_path):
    (tmp_path / "file").write_text("old")
    (tmp_path / "file").chmod(0o640)
    (tmp_path / "link").symlink_to("file")
    write_atomically(tmp_path / "link", "né")
    assert (tmp_path / "link").is_symlink()
    assert ((tmp_path / "file").read_bytes(), (tmp_path / "file").stat().st_mode & 0o777) == ("né".encode(), 0o640)


def test_only_old_partial_files_are_swept(tmp_path):
    for name in (".old.hybrid-calib-partial", ".young.hybrid-calib-partial", ".old"):
        (tmp_path / name).touch()
        if "old" in name:
            os.utime(tmp_path / name, (0, 0))
    remove_leftovers(tmp_path)
    assert sorted(os.listdir(tmp_path)) == [".old", ".young.hybrid-calib-partial"]
