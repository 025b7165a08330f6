from hybrid_calib_ros.nodes.rig_calibration.node import main

raise SystemExit(main())
