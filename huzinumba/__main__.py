"""``python -m huzinumba``."""

from huzinumba.cli.main import main

raise SystemExit(main())
