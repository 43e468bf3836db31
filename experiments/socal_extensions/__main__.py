from experiments.socal_extensions import main

raise SystemExit(main())
