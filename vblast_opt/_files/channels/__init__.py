"""One reader for each format of channel file. Each lists the file's variables, and reads one on request."""
