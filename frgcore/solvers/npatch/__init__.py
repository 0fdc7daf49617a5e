"""N-patch FRG: the whole vertex at a few momenta on the Fermi surface."""
