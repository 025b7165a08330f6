"""Oversized input is refused by a process whose memory and processor time are capped by the kernel."""

import gzip
import json
import os
import struct
import subprocess
import sys
import tarfile
import zlib

import pytest

from hybrid_calib_ros.basics import limits

HEADER = "view,id,X,Y,u,v\n"
CAPPED_READER = """
import json, resource, sys
from pathlib import Path
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.calibration_json import decode
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.formats.image_sources import open_images
from hybrid_calib_ros.text.safe_yaml import read_yaml

readers = {".csv": lambda path: read_corners(path, (640, 480)), ".yaml": read_yaml}
readers[".json"] = lambda path: decode(path.read_text(), path.name)
in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 400 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (15, 15))
answers = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        readers.get(path.suffix, lambda path: [frame.load() for frame in open_images(path).frames()])(path)
        answers[path.name] = "accepted"
    except InputError as error:
        answers[path.name] = str(error)
print(json.dumps(answers))
"""


def tar_header(name, size, kind=tarfile.REGTYPE):
    member = tarfile.TarInfo(name)
    member.size, member.type = size, kind
    return member.tobuf(tarfile.GNU_FORMAT)


def png_header(side):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0), b"IDAT" + zlib.compress(bytes(99)), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


OVERSIZED = {
    "bytes.csv": lambda: limits.MAX_DATA_FILE_BYTES + 1,
    "rows.csv": lambda: HEADER + "a,0,0,0,1,1\n" * (limits.MAX_CORNERS + 1000),
    "views.csv": lambda: HEADER + "".join(f"{view},0,0,0,1,1\n" for view in range(limits.MAX_VIEWS + 1)),
    "view.csv": lambda: HEADER + "".join(f"a,{i},0,0,1,1\n" for i in range(limits.MAX_CORNERS_PER_VIEW + 1)),
    "row.csv": lambda: HEADER + "," * 30_000_000,
    "quote.csv": lambda: HEADER + '"' + "a,0,0,0,1,1\n" * 100_000,
    "bytes.yaml": lambda: limits.MAX_SETTINGS_FILE_BYTES + 1,
    "depth.yaml": lambda: "[\n" * 1_000_000,
    "values.yaml": lambda: "- 1\n" * 1_000_000,
    "aliases.yaml": lambda: "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(20)),
    "lists.json": lambda: "[" + "[]," * 10_000_000 + "[]]",
    "depth.json": lambda: "[" * 500_000,
    "unpacked.tar.gz": lambda: gzip.compress(tar_header("big.bin", limits.MAX_ARCHIVE_BYTES + 1)),
    "image.tar.gz": lambda: gzip.compress(tar_header("big.png", limits.MAX_IMAGE_FILE_BYTES + 1)),
    "name.tar.gz": lambda: gzip.compress(tar_header("long", 2**32, tarfile.GNUTYPE_LONGNAME)),
    "members.tar.gz": lambda: gzip.compress(tar_header("empty", 0) * (limits.MAX_ARCHIVE_MEMBERS + 1), 1),
    "pixels.png": lambda: png_header(30_000),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("oversized")
    for name, make in OVERSIZED.items():
        content = make()
        with open(folder / name, "wb") as file:
            if isinstance(content, int):
                file.truncate(content)
            else:
                file.write(content.encode() if isinstance(content, str) else content)
    command = [sys.executable, "-c", CAPPED_READER, folder]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath, env=environment)
    for name in OVERSIZED:
        (folder / name).unlink()
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", OVERSIZED)
def test_the_refusal_names_the_limit(answers, name):
    assert "limit" in answers[name] or "nested too deeply" in answers[name]
