"""Inside a job: the flows and analyses of one batch. Nothing here reads a config."""
