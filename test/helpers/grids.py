"""Scoring an occupancy grid against a reference."""

from pathlib import Path

import cv2
import numpy as np
import yaml
from scipy.ndimage import distance_transform_edt, map_coordinates
from scipy.spatial import KDTree


def read_free(path):
    """As Nav2's map server has it, with the first row at the least y."""
    fields = yaml.safe_load(Path(path).read_text())
    picture = cv2.imread(str(Path(path).parent / fields["image"]), cv2.IMREAD_GRAYSCALE)
    is_free = (255 - picture[::-1]) / 255 < fields["free_thresh"]
    return is_free, np.array(fields["origin"][:2]), fields["resolution"]


def shares(grid, reference, drive):
    """What is free of the floor over 20 cm from obstacles, and of what is 10 cm inside them."""
    (found, corner, side), (is_free, origin, resolution) = grid, reference
    places = origin + resolution * (np.indices(is_free.shape)[::-1].reshape(2, -1).T + 0.5)
    is_near = (KDTree(drive).query(places, distance_upper_bound=2)[0] <= 2).reshape(is_free.shape)
    said = map_coordinates(found, ((places - corner) / side - 0.5).T[::-1], order=0)
    said = said.reshape(is_free.shape)
    is_open = is_near & (resolution * distance_transform_edt(is_free) > 0.2)
    is_solid = is_near & (resolution * distance_transform_edt(~is_free) > 0.1)
    return said[is_open].mean(), said[is_solid].mean()
