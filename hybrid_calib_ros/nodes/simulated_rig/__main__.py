from hybrid_calib_ros.nodes.simulated_rig.node import main

raise SystemExit(main())
