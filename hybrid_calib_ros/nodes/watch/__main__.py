from hybrid_calib_ros.nodes.watch.node import main

raise SystemExit(main())
