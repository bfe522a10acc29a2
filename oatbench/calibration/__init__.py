"""Finding an array's positions, delays and gains, and the sound speed, from a small source at known places."""
