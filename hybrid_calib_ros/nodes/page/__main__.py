from hybrid_calib_ros.nodes.page.node import main

raise SystemExit(main())
