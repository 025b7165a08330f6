import sys

from hybrid_calib_ros.cli import main

sys.exit(main())
