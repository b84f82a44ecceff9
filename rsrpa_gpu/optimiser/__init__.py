"""The search for a minimum or a transition state of any surface, made for the flat ones of weak complexes."""
