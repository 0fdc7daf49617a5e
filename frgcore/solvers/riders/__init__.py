"""The channels at momenta off the mesh. They ride on a recorded flow, and feed nothing back."""
