"""TUFRG at any transfer momentum and any scale: loops without a mesh, riders, and the search for peaks."""
