"""One module for each format of arrays or images. `files.arrays` lists those to read, and `files.images` to write."""
