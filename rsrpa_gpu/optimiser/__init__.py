"""The search for a minimum of any surface, made for the flat ones of weak complexes."""
