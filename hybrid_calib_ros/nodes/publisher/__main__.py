from hybrid_calib_ros.nodes.publisher.node import main

raise SystemExit(main())
