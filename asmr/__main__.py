import sys

from asmr.cli import main

sys.exit(main())
