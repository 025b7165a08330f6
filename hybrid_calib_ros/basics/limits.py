"""The largest inputs that are accepted. Each lies well above real use; docs/limits.md lists them."""

MAX_IMAGE_SIDE_PX = 32_768
MAX_IMAGE_PIXELS = 256_000_000
MIN_IMAGE_SIDE_PX = 16
MAX_RIG_CAMERAS = 64
MAX_VIEWS = 20_000
MAX_CORNERS_PER_VIEW = 20_000
MAX_CORNERS = 2_000_000
MAX_NAME_CHARACTERS = 1_024
MAX_BOARD_COORDINATE = 1e6
MAX_GRID_CELLS = 262_144  # control points of a table, or cells of a mask
MAX_YAML_DEPTH = 32
MAX_SETTINGS_FILE_BYTES = 16 * 2**20
MAX_DATA_FILE_BYTES = 256 * 2**20
MAX_ARCHIVE_BYTES = 16 * 2**30  # unpacked
MAX_ARCHIVE_MEMBERS = 100_000
MAX_YAML_VALUES = 100_000  # with aliases expanded
MAX_ROW_CHARACTERS = 65_536  # of a corner file
MAX_BOARD_CELLS_A_SIDE = 140  # corners, squares, tags or circles
MAX_BOARD_SQUARE = 1_000.0
MAX_IMAGE_FILE_BYTES = 2**30
MAX_RESAMPLES = 1_000
