"""What the rules of workflow/ call. Cluster jobs read them too, so nothing heavy is imported early."""
