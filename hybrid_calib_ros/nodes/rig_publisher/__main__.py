from hybrid_calib_ros.nodes.rig_publisher.node import main

raise SystemExit(main())
