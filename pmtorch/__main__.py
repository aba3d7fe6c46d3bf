import sys

from pmtorch.cli.main import main

sys.exit(main())
