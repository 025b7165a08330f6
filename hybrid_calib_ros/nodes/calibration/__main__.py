from hybrid_calib_ros.nodes.calibration.node import main

raise SystemExit(main())
