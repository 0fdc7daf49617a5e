"""The figures and benchmark data of Beyer, Hauck and Klebl, Eur. Phys. J. B 95, 65 (2022)."""
