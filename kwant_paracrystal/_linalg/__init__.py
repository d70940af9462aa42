"""Factorisations of Hermitian matrices. No Kwant, no physics."""
