"""Reading problem files as people save them: the bytes, the TOML, the values and the keys."""
