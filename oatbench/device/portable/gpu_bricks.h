// How a GPU shares out the sums without tables. A group takes a compact brick of voxels, so that it needs only a short
// stretch of each trace. A thread takes VOXELS neighbours along z, in up to FRAMES frames.

typedef struct {
    int node[3], first_frame, frames;  // `frames` are those that it holds, and none if it lies beyond the grid
    float x, y, z[VOXELS];             // a voxel beyond the grid takes the place of the last one
    float middle[3], radius;           // of the brick
    Knots knots[2];                    // of a spline, along x and y
    int first_knots[VOXELS];           // and along z
    float past_knots[VOXELS];
} Share;

// `order` has two bits for each bit of a thread's number in its group: the axis along which that bit doubles the brick.
INLINE Share own_share(GLOBAL const Plan *plan, int group, int order, int frames) {
    int shape[3] = {plan->nx, plan->ny, plan->nz}, sides[3] = {1, 1, VOXELS};
    Share own = {{0, 0, 0}};
    for (int bit = 1; bit < GROUP; bit *= 2, order /= 4)
#pragma unroll
        for (int axis = 0; axis < 3; axis++) {
            int growth = order % 4 == axis ? sides[axis] : 0;
            own.node[axis] += local_index() & bit ? growth : 0;
            sides[axis] += growth;
        }
    int is_inside = 1;
    float square = 0.0f;
#pragma unroll
    for (int axis = 2; axis >= 0; axis--) {
        int bricks = (shape[axis] + sides[axis] - 1) / sides[axis];
        int corner = group % bricks * sides[axis];
        float half_side = NODE(axis, 0.5f * (lesser(sides[axis], shape[axis] - corner) - 1));
        group /= bricks;
        own.node[axis] += corner;
        own.middle[axis] = NODE(axis, corner) + half_side;
        square += half_side * half_side;
        is_inside = is_inside && own.node[axis] < shape[axis];
    }
    own.radius = exact_root(square);
    own.first_frame = FRAMES > 1 ? group * FRAMES : 0;
    own.frames = is_inside ? lesser(frames - own.first_frame, FRAMES) : 0;

    int x = lesser(own.node[0], plan->nx - 1), y = lesser(own.node[1], plan->ny - 1);
    own.x = NODE(0, x);
    own.y = NODE(1, y);
    if (PATHS == SPLINE) {
        own.knots[0] = knots_at(&plan->paths, 0, x);
        own.knots[1] = knots_at(&plan->paths, 1, y);
    }
#pragma unroll
    for (int v = 0; v < VOXELS; v++) {
        int z = lesser(own.node[2] + v, plan->nz - 1);
        own.z[v] = NODE(2, z);
        if (PATHS != SPLINE) continue;
        own.first_knots[v] = z / plan->paths.spacing;
        own.past_knots[v] = (float)(z % plan->paths.spacing) / plan->paths.spacing;
    }
    return own;
}

INLINE int holds(GLOBAL const Plan *plan, const Share *own, int voxel, int frame) {
    return frame < own->frames && own->node[2] + voxel < plan->nz;
}

// Images are [frame][x][y][z].
INLINE index_t place_in_image(GLOBAL const Plan *plan, const Share *own, int voxel, int frame) {
    index_t plane = (index_t)(own->first_frame + frame) * plan->nx + own->node[0];
    return (plane * plan->ny + own->node[1]) * plan->nz + own->node[2] + voxel;
}

// A spline's knot along z, blended along x and y.
INLINE float blend_across(GLOBAL const Paths *paths, GLOBAL const float *spline, const Knots *knots, int knot) {
    float sum = 0.0f;
    spline += lesser(knot, paths->counts[2] - 1);
#pragma unroll
    for (int i = 0; i < 4; i++) {
        float line = 0.0f;
#pragma unroll
        for (int j = 0; j < 4; j++)
            line +=
                knots[1].weights[j] * spline[(knots[0].at[i] * paths->counts[1] + knots[1].at[j]) * paths->counts[2]];
        sum += knots[0].weights[i] * line;
    }
    return sum;
}

// The stretch of the path to each of a thread's voxels. Those share most of a spline's knots.
INLINE void stretch_paths(GLOBAL const Paths *paths, GLOBAL const Detector *detector, GLOBAL const float *spline,
                          const Share *own, float *stretches) {
#if PATHS == SPLINE
    float held[4] = {0.0f, 0.0f, 0.0f, 0.0f}, weights[4];
    int next = own->first_knots[0];
#pragma unroll
    for (int v = 0; v < VOXELS; v++) {
#pragma unroll 1
        for (; next < own->first_knots[v] + 4; next++) {
#pragma unroll
            for (int k = 0; k < 3; k++) held[k] = held[k + 1];
            held[3] = blend_across(paths, spline, own->knots, next);
        }
        weigh_knots(own->past_knots[v], weights);
        stretches[v] = 1.0f;
#pragma unroll
        for (int k = 0; k < 4; k++) stretches[v] += weights[k] * held[k];
    }
#else
#pragma unroll
    for (int v = 0; v < VOXELS; v++)
        stretches[v] = stretch_to(paths, detector, own->x - detector->x, own->y - detector->y, own->z[v] - detector->z);
#endif
}
