from hybrid_calib_ros.nodes.capture.node import main

raise SystemExit(main())
