import sys

from benchmarks.engine.run import main

main(sys.argv[1:])
