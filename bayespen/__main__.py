from bayespen.cli import main

raise SystemExit(main())
