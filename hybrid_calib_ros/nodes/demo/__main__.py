from hybrid_calib_ros.nodes.demo.node import main

raise SystemExit(main())
