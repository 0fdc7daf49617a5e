"""Grid FRG: the full vertex V(k1, k2, k3) on a regular mesh."""
