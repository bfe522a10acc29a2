// Patches in and behind a sphere, for a detector outside it. Lengths are in pieces.
//
// Let d² = a be the squared distance to a voxel, T the length of a tangent to the sphere, and b the product of the
// voxel's offset with the centre's, over T. The ray's chord is centred at T b/d, and reaches T √(b² - a)/d both ways.

#define CLEAR 0   // no ray to the box meets a medium
#define INSIDE 1  // the box lies in the sphere
#define SHADED 2  // it may lie anywhere else in front of the detector
#define ANYHOW 3  // any other case or medium

INLINE int shadow_on(GLOBAL const Plan *plan, const Box *box, GLOBAL const Detector *detector) {
    GLOBAL const Paths *paths = &plan->paths;
    if (PATHS == UNIFORM) return CLEAR;
    if (PATHS != ROUND || BEAM) return ANYHOW;
    float a = 0.0f, b = 0.0f, apart = 0.0f, from_centre = 0.0f, at[3] = {detector->x, detector->y, detector->z};
    for (int axis = 0; axis < 3; axis++) {
        float to_box = (box->middle[axis] - at[axis]) * paths->axis[axis];
        float to_centre = (paths->center[axis] - at[axis]) * paths->axis[axis];
        a += to_box * to_box, b += to_box * to_centre, apart += to_centre * to_centre;
        from_centre += (to_box - to_centre) * (to_box - to_centre);
    }
    float tangent = apart - paths->size * paths->size;
    apart = sqrt(apart), from_centre = sqrt(from_centre);
    if (tangent <= 0.0f) return ANYHOW;
    float ahead = b / apart, aside = sqrt(max(a - ahead * ahead, 0.0f));
    bool is_beside = (aside * sqrt(tangent) - ahead * paths->size) / apart > box->radius;
    bool is_in_front = from_centre > paths->size + box->radius && ahead + box->radius < tangent / apart;
    if (is_beside || is_in_front) return CLEAR;
    // The stretch must change little within a patch, which holds only some way off.
    bool is_sphere = paths->axis[0] * paths->axis[1] * paths->axis[2] != 0.0f;
    if (!is_sphere || (ahead - box->radius) * plan->per_step < 100.0f) return ANYHOW;
    return from_centre + box->radius + 1.0f < paths->size ? INSIDE : SHADED;
}

// The part of a ray that lies in the sphere, times d/T. A ray that misses it gives NaN, which the last step makes 0.
INLINE real chord_of(const int shadow, real a, real b, float per_tangent) {
    real reach = root(b * b - a), to_voxel = a * per_tangent - b;
    return shadow == INSIDE ? to_voxel + reach : larger(smaller(to_voxel, reach) + reach, (real)0.0f);
}

// What the patches of a line take from their middles. With the stretch s, the squared length is s² a, which is
// a + chord · excess · T · (1 + s). The last factor hardly changes within a patch.
typedef struct { OfPatches per_chord, gain; } Middles;

INLINE real through_sphere(const int shadow, real a, real b, float per_tangent, const Middles *middles, index_t k) {
    return a + middles->per_chord.one[k] * chord_of(shadow, a, b, per_tangent);
}

INLINE void visit_box_by_sphere(const int shadow, GLOBAL const Plan *plan, GLOBAL const Patches *patches,
                                const Box *box, GLOBAL const Detector *detector, Depths *depths, real *sums) {
    GLOBAL const Paths *paths = &plan->paths;
    float per_step = plan->per_step, excess = paths->inside - 1.0f, radius = per_step * paths->size;
    float cx = per_step * (paths->center[0] - detector->x), cy = per_step * (paths->center[1] - detector->y);
    float cz = per_step * (paths->center[2] - detector->z);
    float tangent = sqrt(cx * cx + cy * cy + cz * cz - radius * radius), per_tangent = 1.0f / tangent;
    cx *= per_tangent, cy *= per_tangent, cz *= per_tangent, excess *= tangent;

    Windows windows[LINES];
    Middles middles[LINES];
#pragma nounroll
    for (int line = 0; line < box->lines; line++) {
        float dx = per_step * (box->middle_x.one[line] - detector->x),
              dy = per_step * (box->middle_y.one[line] - detector->y);
#pragma unroll
        for (int v = 0; v < LINE / LANES; v++) {
            real dz = per_step * (box->middle_z.all[v] - detector->z), a = (dx * dx + dy * dy) + dz * dz;
            real inverse = inverse_root(a), chord = chord_of(shadow, a, (cx * dx + cy * dy) + cz * dz, per_tangent);
            real stretch = 1.0f + excess * inverse * inverse * chord;
            middles[line].per_chord.all[v] = excess * stretch + excess;
            middles[line].gain.all[v] = stretch_weight(stretch);
            set_windows(patches, stretch * a * inverse - 0.5f * (WINDOW - 1), v, windows + line);
        }
    }

    int count = (box->counts[2] + ABREAST - 1) / ABREAST * ABREAST;
    real towards[LINE], squared[LINE], distances[LINE];
    FOR_RUN(k) {
        real dz = box->z[k] - detector->z;
        depths->squares[k] = (per_step * dz) * (per_step * dz);
        depths->tilts[k] = detector->n[2] * dz;
        towards[k] = (per_step * cz) * dz;
    }
    GLOBAL const float *trace = depths->trace;
    // While a line is read, the next one's distances are taken, and the chords of the one after that.
#define SQUARED_LENGTH(line, k) \
    through_sphere(shadow, rays.across + depths->squares[k], rays.sideways + towards[k], per_tangent, middles + line, k)
    for (int line = -2; line < box->lines; line++) {
        int later = min(line + 2, box->lines - 1);
        real dx = box->x[later] - detector->x, dy = box->y[later] - detector->y;
        struct {
            real across, sideways;
        } rays = {per_step * per_step * (dx * dx + dy * dy), per_step * (cx * dx + cy * dy)};
        if (line < 0) {
            if (line == -1) FOR_RUN(k) distances[k] = root(squared[k]);
            FOR_RUN(k) squared[k] = SQUARED_LENGTH(later, k);
            continue;
        }
        fetch_pieces(plan, box, depths, line);
        real level = detector->n[0] * (box->x[line] - detector->x) + detector->n[1] * (box->y[line] - detector->y);
        real *own_sums = sums + line * LINE;
        FOR_GROUPS(k) {
            real own[ABREAST], values[ABREAST];
            EACH(b) own[b] = distances[k + b];
            EACH(b) distances[k + b] = root(squared[k + b]);
            EACH(b) squared[k + b] = SQUARED_LENGTH(later, k + b);
            read_patches(trace, windows + line, k, own, values);
            mend_misfits(patches, trace, windows + line, k, own, values);
            EACH(b) {
                real factor = POWER ? (real)middles[line].gain.one[k + b] : (real)1.0f;
                if (WEIGHTING == COSINE) factor *= level + depths->tilts[k + b];
                own_sums[k + b] += factor * values[b];
            }
        }
    }
}
