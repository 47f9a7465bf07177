"""`python -m spatial_epi`."""

from spatial_epi.cli import main

raise SystemExit(main())
