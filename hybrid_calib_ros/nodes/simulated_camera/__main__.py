from hybrid_calib_ros.nodes.simulated_camera.node import main

raise SystemExit(main())
