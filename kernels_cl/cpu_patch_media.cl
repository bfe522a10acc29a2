// The delays of a line of patches through a medium, for cpu_patches.cl.

#define LINE 16        // patches in a line
#define PATCH_KNOTS 6  // that the lanes of a patch blend along one axis, at a spacing of 2
#define BOX_KNOTS 36   // and those of a box

// One for each patch along x, then along y, and then along z.
typedef struct { float weights[PATCH_KNOTS][LANES]; int first, count; } Blend;

// A spline in a box, blended along x for one plane of patches.
typedef struct {
    real knots[PATHS == SPLINE ? BOX_KNOTS * BOX_KNOTS : 1];  // [y][z]
    GLOBAL const Blend *along_y, *along_z;                    // from the box's corner on
    int depth;                                                // the knots along z
} Plane;

#define WEIGHTS(blend, t) (*(GLOBAL const loose_real *)(blend)->weights[t])

INLINE void spline_plane(GLOBAL const Plan *plan, GLOBAL const int *patch, const int *corner, const int *counts,
                         GLOBAL const Blend *blends, GLOBAL const float *spline, int i, Plane *plane) {
    GLOBAL const Blend *along_x = blends + corner[0] / patch[0] + i;
    blends += (plan->nx + patch[0] - 1) / patch[0];
    GLOBAL const Blend *y = plane->along_y = blends + corner[1] / patch[1];
    blends += (plan->ny + patch[1] - 1) / patch[1];
    GLOBAL const Blend *z = plane->along_z = blends + corner[2] / patch[2];
    int width = y[counts[1] - 1].first + y[counts[1] - 1].count - y->first;
    int depth = plane->depth = z[counts[2] - 1].first + z[counts[2] - 1].count - z->first;
    int per_row = plan->paths.counts[2], per_plane = plan->paths.counts[1] * per_row;
    spline += along_x->first * per_plane + y->first * per_row + z->first;
    for (int j = 0; j < width; j++, spline += per_row) {
        real *knots = plane->knots + j * depth;
#pragma nounroll
        for (int k = 0; k < depth; k++) {
            real sum = 0.0f;
#pragma nounroll
            for (int t = 0; t < along_x->count; t++) sum += WEIGHTS(along_x, t) * spline[t * per_plane + k];
            knots[k] = sum;
        }
    }
}

// The stretches of line j of that plane.
INLINE void spline_patches(const Plane *plane, int j, int count, real *stretches) {
    GLOBAL const Blend *y = plane->along_y + j;
    const real *knots = plane->knots + (y->first - plane->along_y->first) * plane->depth;
    real line[BOX_KNOTS];
#pragma nounroll
    for (int k = 0; k < plane->depth; k++) {
        real sum = 0.0f;
#pragma nounroll
        for (int t = 0; t < y->count; t++) sum += WEIGHTS(y, t) * knots[t * plane->depth + k];
        line[k] = sum;
    }
    FOR_RUN(k) {
        GLOBAL const Blend *z = plane->along_z + k;
        real sum = 1.0f;
#pragma nounroll
        for (int t = 0; t < z->count; t++) sum += WEIGHTS(z, t) * line[z->first - plane->along_z->first + t];
        stretches[k] = sum;
    }
}

// Each lane's distance as sound takes it, in pieces, and the medium's factor on its value.
INLINE void patch_delays(GLOBAL const Plan *plan, GLOBAL const Detector *detector, real dx, real dy, const real *dz,
                         const real *stretches, int count, real *distances, real *gains) {
    GLOBAL const Paths *paths = &plan->paths;
    real across = dx * dx + dy * dy + 1e-12f, same = 1.0f;
    bool is_along_cylinder = PATHS == ROUND && paths->axis[2] == 0.0f;
    if (is_along_cylinder) same = stretch_to(paths, detector, dx, dy, (real)0.0f);
    float per_step = plan->per_step;
    FOR_RUN(k) {
        real stretch = PATHS == SPLINE     ? stretches[k]
                       : is_along_cylinder ? same
                                           : stretch_to(paths, detector, dx, dy, dz[k]);
        distances[k] = (per_step * stretch) * root(across + dz[k] * dz[k]);
        gains[k] = stretch_weight(stretch);
    }
}

// Lane k is the least value in vector k.
INLINE real least_of_each(const real *vectors) {
#if LANES == 8 && defined(X86)  // in this order only the last values cross the middle of a vector
    real pairs[4], fours[2];
#pragma unroll
    for (int k = 0; k < 4; k++) {
        real a = vectors[2 * k], b = vectors[2 * k + 1];
        pairs[k] = smaller(WITHIN_HALVES(a, b, 0, 1), WITHIN_HALVES(a, b, 2, 3));
    }
#pragma unroll
    for (int k = 0; k < 2; k++) {
        real a = pairs[2 * k], b = pairs[2 * k + 1];
        fours[k] = smaller(WITHIN_HALVES(a, b, 0, 2), WITHIN_HALVES(a, b, 1, 3));
    }
    return smaller((real)(fours[0].lo, fours[1].lo), (real)(fours[0].hi, fours[1].hi));
#else
    real left[LANES], even, odd;
#pragma unroll
    for (int k = 0; k < LANES; k++) left[k] = vectors[k];
#pragma unroll
    for (int count = LANES / 2; count; count /= 2)
#pragma unroll
        for (int k = 0; k < count; k++) {
            unzip(left[2 * k], left[2 * k + 1], &even, &odd);
            left[k] = smaller(even, odd);
        }
    return left[0];
#endif
}
