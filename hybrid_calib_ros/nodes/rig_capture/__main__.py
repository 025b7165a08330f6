from hybrid_calib_ros.nodes.rig_capture.node import main

raise SystemExit(main())
