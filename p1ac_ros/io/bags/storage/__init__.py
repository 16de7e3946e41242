"""The files of a bag as they end up on a disk: split, compressed, unindexed or cut off."""
