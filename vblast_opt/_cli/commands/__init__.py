"""One module for each subcommand. Each imports heavy libraries inside its function, to keep `--help` quick."""
