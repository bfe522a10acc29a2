// Gather without tables on a CPU, from the polynomial pieces of oatbench/sums/pieces.py. Lengths are in pieces.
//
// A vector holds a patch of neighbouring voxels. Its distances lie within WINDOW pieces, so one short load and one
// permute fetch a coefficient for all its lanes. A task sums a box of patches, which stays in the first-level cache,
// line by line along z. A trace has a row for each power, and those are PLANE apart.

#define LINES 32  // in a box
#define ABREAST 2

typedef struct {
    float lanes[3][LANES];  // each lane's node within its patch
    int patch[3], box[3];   // in nodes
    int pieces, first_piece;
    float record[2], per_ramp;
} Patches;

// One float for each patch of a line, or for each line of a box.
typedef union { real all[LINE / LANES]; float one[LINE]; } OfPatches;
typedef union { real all[LINES / LANES]; float one[LINES]; } OfLines;

typedef struct {
    int corner[3], counts[3], lines;  // `counts` are of patches
    float middle[3], radius;
    real x[LINES + 1], y[LINES + 1], z[LINE];  // where the lanes lie
    OfLines middle_x, middle_y;                // and the patches' middles
    OfPatches middle_z;
} Box;

// The value that each lane's index picks from the WINDOW values at `from`.
INLINE real pick(GLOBAL const float *from, whole index) {
#if WINDOW == 4 && defined(X86)
    float4 window = *(GLOBAL const loose_four *)from;
    return x86_pick_in_halves((real)(window, window), index);
#elif WINDOW == 4
    return shuffle(vload4(0, from), as_uint8(index));
#elif defined(X86) && defined(__AVX512F__)
    return __builtin_ia32_permvarsf512(*(GLOBAL const loose_real *)from, index);
#else
    return shuffle(vload16(0, from), as_uint16(index));
#endif
}

// For each patch of a line: its window's first piece, and ROUNDER less that piece's distance.
typedef struct {
    union { whole all[LINE / LANES]; int one[LINE]; } piece;
    OfPatches rounder;
} Windows;

// A few patches go through each step together, since one alone would leave the CPU waiting for its last result.
#define EACH(b) _Pragma("unroll") for (int b = 0; b < ABREAST; b++)
#define FOR_GROUPS(k) _Pragma("nounroll") for (index_t k = 0; k < count; k += ABREAST)

// The trace at the distances of the patches from k on, which lie within their windows.
INLINE void read_patches(GLOBAL const float *trace, const Windows *windows, index_t k, const real *distances,
                         real *values) {
    real rounded[ABREAST], fractions[ABREAST];
    GLOBAL const float *window[ABREAST];
    EACH(b) window[b] = trace + (uint)windows->piece.one[k + b];
    EACH(b) rounded[b] = distances[b] + windows->rounder.one[k + b];
    EACH(b) fractions[b] = distances[b] - (rounded[b] - windows->rounder.one[k + b]);
    EACH(b) values[b] = pick(window[b] + DEGREE * PLANE, as_whole(rounded[b]));
#pragma unroll
    for (int power = DEGREE - 1; power >= 0; power--)
        EACH(b) {
            values[b] = values[b] * fractions[b] + pick(window[b] + power * PLANE, as_whole(rounded[b]));
            in_this_order(values[b]);
        }
}

// The same for any distances of one patch, lane by lane.
INLINE real read_lanes(GLOBAL const Patches *patches, GLOBAL const float *trace, real distance) {
    real place = smaller(larger(distance - (float)patches->first_piece, (real)0.0f), (real)(patches->pieces - 1));
    Indices piece = {to_whole(place + 0.5f)};
    real fraction = place - to_real(piece.all), value = 0.0f;
#define COEFFICIENT(l) trace[power * PLANE + piece.lane[l]]
#pragma nounroll
    for (int power = DEGREE; power >= 0; power--)
        value = value * fraction + (real)(HALF_OF(COEFFICIENT, 0), HALF_OF(COEFFICIENT, LANES / 2));
    return value;
}

// `least` is no more than any distance in each of LANES patches.
INLINE void set_windows(GLOBAL const Patches *patches, real least, int v, Windows *windows) {
    float first = patches->first_piece, last = patches->first_piece + patches->pieces - WINDOW;
    real rounded = smaller(larger(least, (real)first), (real)last) + ROUNDER;
    windows->piece.all[v] = as_whole(rounded) - (as_int(ROUNDER) + patches->first_piece);
    windows->rounder.all[v] = 2.0f * ROUNDER - rounded;
}

// Where the lanes of the patch with that number in a box lie along an axis.
INLINE real place_lanes(GLOBAL const Plan *plan, GLOBAL const Patches *patches, const Box *box, int axis, int patch,
                        float *middle) {
    float corner = box->corner[axis] + patch * patches->patch[axis];
    *middle = NODE(axis, corner + 0.5f * (patches->patch[axis] - 1));
    return NODE(axis, *(GLOBAL const loose_real *)patches->lanes[axis] + corner);
}

INLINE void set_box(GLOBAL const Plan *plan, GLOBAL const Patches *patches, int task, Box *box) {
    int shape[3] = {plan->nx, plan->ny, plan->nz};
    float squared = 0.0f, unused;
    for (int axis = 2; axis >= 0; axis--) {
        int boxes = (shape[axis] + patches->box[axis] - 1) / patches->box[axis];
        box->corner[axis] = task % boxes * patches->box[axis];
        task /= boxes;
        int nodes = min(patches->box[axis], shape[axis] - box->corner[axis]);
        float half_side = NODE(axis, 0.5f * (nodes - 1));
        box->counts[axis] = (nodes + patches->patch[axis] - 1) / patches->patch[axis];
        box->middle[axis] = NODE(axis, box->corner[axis]) + half_side;
        squared += half_side * half_side;
    }
    box->radius = sqrt(squared) + 0.01f;
    box->lines = box->counts[0] * box->counts[1];
    for (int line = 0; line <= LINES; line++) {
        int own = min(line, box->lines - 1);
        box->x[line] =
            place_lanes(plan, patches, box, 0, own / box->counts[1], line < LINES ? box->middle_x.one + line : &unused);
        box->y[line] =
            place_lanes(plan, patches, box, 1, own % box->counts[1], line < LINES ? box->middle_y.one + line : &unused);
    }
    for (int k = 0; k < LINE; k++)
        box->z[k] = place_lanes(plan, patches, box, 2, min(k, box->counts[2] - 1), box->middle_z.one + k);
}

INLINE float distance_to(const Box *box, GLOBAL const Detector *detector) {
    float dx = box->middle[0] - detector->x, dy = box->middle[1] - detector->y, dz = box->middle[2] - detector->z;
    return sqrt(dx * dx + dy * dy + dz * dz);
}

INLINE bool is_outside_cone(GLOBAL const Plan *plan, const Box *box, GLOBAL const Detector *detector) {
    if (!BEAM || plan->beam.per_reach == 0.0f) return false;
    float dx = box->middle[0] - detector->x, dy = box->middle[1] - detector->y, dz = box->middle[2] - detector->z;
    float cosine = max(1.0f - (1.0f + 0.5f / EDGE) / plan->beam.per_reach, -1.0f), sine = sqrt(1.0f - cosine * cosine);
    float ahead = detector->n[0] * dx + detector->n[1] * dy + detector->n[2] * dz;
    float aside = sqrt(max(dx * dx + dy * dy + dz * dz - ahead * ahead, 0.0f));
    return aside * cosine - ahead * sine > box->radius + 0.1f;
}

// What the lines of a box share for one detector.
typedef struct {
    real dz[LINE], squares[LINE], tilts[LINE];
    GLOBAL const float *trace, *coming;  // its trace, and the first piece that the next detector needs
    bool is_cut;  // whether an end of the record may lie in the box
} Depths;

// Some of what the next detector needs, so that all of it has been asked for after a few lines.
INLINE void fetch_pieces(GLOBAL const Plan *plan, const Box *box, const Depths *depths, int line) {
    if (16 * (line - 1) > 2.0f * box->radius * plan->per_step) return;
#pragma unroll
    for (int power = 0; power <= DEGREE; power++) fetch_soon(depths->coming + power * PLANE + 16 * line);
}

// Reads those of a group's patches again, lane by lane, that did not fit their windows.
INLINE void mend_misfits(GLOBAL const Patches *patches, GLOBAL const float *trace, const Windows *windows, index_t k,
                         const real *distances, real *values) {
    whole picked = 0;
    EACH(b) picked |= as_whole(distances[b] + windows->rounder.one[k + b]);
    if (__builtin_expect(has_bits(picked, ~(as_int(ROUNDER) | (WINDOW - 1))), 0))
        EACH(b) values[b] = read_lanes(patches, trace, distances[b]);
}

// A line in the fluid, that the record holds whole. It comes with its `distances`, and leaves those of the next line,
// whose square roots are taken meanwhile.
INLINE void visit_plain_line(GLOBAL const Patches *patches, const Depths *depths, const Windows *windows, int count,
                             real next_across, real level, real *distances, real *sums) {
    GLOBAL const float *trace = depths->trace;
    FOR_GROUPS(k) {
        real own[ABREAST], values[ABREAST];
        EACH(b) own[b] = distances[k + b];
        EACH(b) distances[k + b] = root(next_across + depths->squares[k + b]);
        read_patches(trace, windows, k, own, values);
        EACH(b) sums[k + b] += WEIGHTING == COSINE ? (level + depths->tilts[k + b]) * values[b] : values[b];
    }
}

// Any other line. `stretches` are those of a spline.
INLINE void visit_line(GLOBAL const Plan *plan, GLOBAL const Patches *patches, GLOBAL const Detector *detector,
                       const Depths *depths, Windows *windows, int count, real dx, real dy, const real *stretches,
                       real *sums) {
    real distances[LINE], gains[LINE];
    patch_delays(plan, detector, dx, dy, depths->dz, stretches, count, distances, gains);
    if (depths->is_cut)
        FOR_RUN(k) {
            real inside = smaller(distances[k] - patches->record[0], patches->record[1] - distances[k]);
            gains[k] *= smaller(larger(inside * patches->per_ramp, (real)0.0f), (real)1.0f);
        }
    if (PATHS != UNIFORM) {
        for (int k = count; k < LINE; k++) distances[k] = distances[0];
        for (int v = 0; v < LINE / LANES; v++)
            set_windows(patches, least_of_each(distances + v * LANES) - 0.01f, v, windows);
    }
    real level = along(detector->n, dx, dy, (real)0.0f);
    GLOBAL const float *trace = depths->trace;
    FOR_GROUPS(k) {
        real values[ABREAST];
        read_patches(trace, windows, k, distances + k, values);
        if (PATHS != UNIFORM) mend_misfits(patches, trace, windows, k, distances + k, values);
        EACH(b) {
            real factor = WEIGHTING == COSINE ? level + depths->tilts[k + b] : (real)1.0f;
            if (BEAM) factor = weight(plan, detector, 0, dx, dy, depths->dz[k + b]);
            sums[k + b] += beam_term(&plan->beam, factor, gains[k + b] * values[b]);
        }
    }
}

// In the fluid, a patch's distances lie within its radius of its middle's.
INLINE void set_all_windows(GLOBAL const Plan *plan, GLOBAL const Patches *patches, const Box *box,
                            GLOBAL const Detector *detector, Windows *windows) {
    OfLines across;
    OfPatches squares;
#pragma unroll
    for (int v = 0; v < LINES / LANES; v++) {
        real dx = plan->per_step * (box->middle_x.all[v] - detector->x);
        real dy = plan->per_step * (box->middle_y.all[v] - detector->y);
        across.all[v] = dx * dx + dy * dy + 1e-12f;
    }
#pragma unroll
    for (int v = 0; v < LINE / LANES; v++) {
        real dz = plan->per_step * (box->middle_z.all[v] - detector->z);
        squares.all[v] = dz * dz;
    }
    int count = box->lines;
    FOR_RUN(line)
#pragma unroll
        for (int v = 0; v < LINE / LANES; v++)
            set_windows(patches, root(across.one[line] + squares.all[v]) - 0.5f * (WINDOW - 1), v, windows + line);
}

// `is_clear` says that no ray to the box crosses a medium.
INLINE void visit_box(GLOBAL const Plan *plan, GLOBAL const Patches *patches, GLOBAL const Blend *blends,
                      const Box *box, GLOBAL const Detector *detector, GLOBAL const float *spline, bool is_clear,
                      Depths *depths, real *sums) {
    int count = (box->counts[2] + ABREAST - 1) / ABREAST * ABREAST;
    float per_square = plan->per_step * plan->per_step;
    bool is_plain = is_clear && !BEAM;
    Windows windows[LINES];
    if (is_clear || PATHS == UNIFORM) set_all_windows(plan, patches, box, detector, windows);
    real dx = box->x[0] - detector->x, dy = box->y[0] - detector->y, distances[LINE];
#define ACROSS (per_square * (dx * dx + dy * dy) + 1e-12f)
    FOR_RUN(k) {
        real dz = box->z[k] - detector->z;
        depths->dz[k] = dz;
        depths->squares[k] = per_square * dz * dz;
        depths->tilts[k] = detector->n[2] * dz;
        if (is_plain) distances[k] = root(ACROSS + depths->squares[k]);
    }

    Plane plane;
    real stretches[LINE];
    for (int line = 0; line < box->lines; line++, sums += LINE) {
        fetch_pieces(plan, box, depths, line);
        if (PATHS == SPLINE) {
            int i = line / box->counts[1], j = line % box->counts[1];
            if (!j) spline_plane(plan, patches->patch, box->corner, box->counts, blends, spline, i, &plane);
            spline_patches(&plane, j, box->counts[2], stretches);
            for (int k = box->counts[2]; k < count; k++) stretches[k] = stretches[k - 1];
        }
        real level = detector->n[0] * dx + detector->n[1] * dy;
        if (!is_plain) visit_line(plan, patches, detector, depths, windows + line, count, dx, dy, stretches, sums);
        dx = box->x[line + 1] - detector->x;
        dy = box->y[line + 1] - detector->y;
        if (is_plain) visit_plain_line(patches, depths, windows + line, count, ACROSS, level, distances, sums);
    }
}
