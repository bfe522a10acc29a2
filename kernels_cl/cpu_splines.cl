// A spline's stretch along a column of voxels on a CPU: first across the column, and then along it.

#define MOST_KNOTS 12                      // that the lanes of a vector blend, at a spacing of 2
#define LINE (RUN / 2 + 1)                 // vectors that hold the coefficients of RUN vectors
typedef struct { float weights[MOST_KNOTS][LANES]; int first, count; } Blend;  // one for each vector of a column
typedef union { real all[LINE]; float knot[LINE * LANES]; } Line;

// The coefficients from `first` to `end` along column (x, y). It loads up to a vector past the spline's end.
INLINE void spline_line(GLOBAL const Paths *paths, GLOBAL const float *spline, int x, int y, int first, int end,
                        Line *line) {
    Knots across = knots_at(paths, 0, x), along = knots_at(paths, 1, y);
    for (int z = first, v = 0; z < end; z += LANES, v++) {
        real sum = 0.0f;
#pragma unroll
        for (int i = 0; i < 4; i++) {
            GLOBAL const float *plane = spline + across.at[i] * paths->counts[1] * paths->counts[2] + z;
            real part = 0.0f;
#pragma unroll
            for (int j = 0; j < 4; j++)
                part += along.weights[j] * *(GLOBAL const loose_real *)(plane + along.at[j] * paths->counts[2]);
            sum += across.weights[i] * part;
        }
        line->all[v] = sum;
    }
}

// `knots` begins with the blend's first coefficient.
INLINE real spline_stretch(GLOBAL const Blend *blend, const float *knots) {
    real sum = 1.0f;
#pragma nounroll
    for (int j = 0; j < blend->count; j++) sum += knots[j] * *(GLOBAL const loose_real *)blend->weights[j];
    return sum;
}
