"""A grid against a reference, within 2 m of a drive.

PYTHONPATH=test python test/mapping/measure_grid.py GRID.yaml REFERENCE.yaml groundtruth.txt
"""

import sys

import numpy as np
from helpers.grids import read_free, shares

if __name__ == "__main__":
    floor, solid = shares(*map(read_free, sys.argv[1:3]), np.loadtxt(sys.argv[3])[:, 1:3])
    print(f"free: {floor:.1%} of the open floor, {solid:.2%} of what is solid")
