"""Images and depth: the encodings of messages, folders and videos."""
