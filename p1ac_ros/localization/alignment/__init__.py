"""Map alignment: finding the map's patches in a frame, for tracker and relocalizer alike."""
