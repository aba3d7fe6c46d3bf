"""Source apportionment (Aurina et al. 2025), carried through to the measured species."""
