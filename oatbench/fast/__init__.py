"""Turns a geometry, a band and a tolerance into plans for gather and spread. Lengths are in voxels."""
