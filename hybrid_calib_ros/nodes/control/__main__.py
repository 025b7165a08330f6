from hybrid_calib_ros.nodes.control.main import main

raise SystemExit(main())
