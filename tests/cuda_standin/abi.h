// What the stand-in driver and the kernels that it loads agree on.
#pragma once
#include <cstddef>

struct Dim { unsigned x, y, z; };

struct Texels {
    const float *values;
    size_t size[3];
    bool normalized, border[3];
};

struct Launch {
    Dim grid, block;
    const char *arguments;
    size_t size;
    bool (*owns)(const void *);                    // is this memory of the current context?
    const Texels *(*texture)(unsigned long long);  // null unless an object of the current context
};

enum Outcome { RAN, BAD_ARGUMENTS, BAD_ADDRESS };
typedef Outcome (*Entry)(const Launch *);
struct Constant { void *address; size_t size; };
