# Usage: sweeps.py MIB sum|add
# Fills an array and sweeps it three times, reading it or changing it. It prints a checksum.
import sys

import numpy

array = numpy.arange(int(sys.argv[1]) << 17, dtype=numpy.float64)
total = 0.0
for _ in range(3):
    if sys.argv[2] == "sum":
        total += array.sum()
    else:
        array += 1
print(total, array[0], array[-1])
