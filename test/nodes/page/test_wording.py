import pytest

from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.nodes.page.wording import in_page_words


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        (f"To go on, start again: {control_command('reset', '/left')}", "To go on, press “Start again”."),
        (f"calibration {'0123abcd' * 4} is live", "Calibration 0123abcd is live."),
        ("Check --size, and give --first-id", "Check the size, and give the first id."),
        (
            "the drivers took it through /a/set_camera_info, /b/set_camera_info. Theirs are in /x/a.yaml, /x/b.yaml",
            "The drivers took it. Theirs are in a file on the robot.",
        ),
        (
            "Start the driver with camera_info_url:=file:///x/a.yaml to use what is saved as /x/a.yaml",
            "Start the driver with camera_info_url:=file:///x/a.yaml.",
        ),
        (
            "only 3.1 of 30 frames a second arrive on /left/image_raw",
            "Frames are being lost: only 3.1 of 30 a second arrive on /left/image_raw.",
        ),
    ],
)
def test_the_nodes_words_become_a_persons(said, shown):
    assert in_page_words(said) == shown
