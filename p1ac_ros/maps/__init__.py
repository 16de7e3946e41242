"""The oriented-point map, its file and its builders."""
