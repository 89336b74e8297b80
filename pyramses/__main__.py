import sys

from pyramses.cli.main import main

sys.exit(main())
