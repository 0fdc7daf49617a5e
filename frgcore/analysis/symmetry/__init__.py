"""What symmetries do to an order parameter, and the primitive cell in which it is named."""
