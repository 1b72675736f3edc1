from diffusion_uq.cli import main

raise SystemExit(main())
