// The kernel of cpu_patches.cl: each box takes each detector by the cheapest way that is exact.

#define TRACE ((index_t)(DEGREE + 1) * PLANE)

INLINE void add_box(GLOBAL const Plan *plan, GLOBAL const Patches *patches, const Box *box, const Values *sums,
                    GLOBAL float *image) {
    int lanes = patches->patch[0] * patches->patch[1] * patches->patch[2];
    for (int line = 0; line < box->lines; line++)
        for (int l = 0; l < lanes; l++) {
            int x = box->corner[0] + line / box->counts[1] * patches->patch[0] + (int)patches->lanes[0][l];
            int y = box->corner[1] + line % box->counts[1] * patches->patch[1] + (int)patches->lanes[1][l];
            if (x >= plan->nx || y >= plan->ny) continue;
            GLOBAL float *column = image + ((index_t)x * plan->ny + y) * plan->nz;
            int z = box->corner[2] + (int)patches->lanes[2][l];
            for (int k = 0; k < box->counts[2] && z < plan->nz; k++, z += patches->patch[2])
                column[z] += sums[line * LINE + k].lane[l];
        }
}

// Each task takes a box.
KERNEL void gather_patches(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int boxes, int count,
                           GLOBAL const Patches *restrict patches, GLOBAL const Detector *restrict detectors,
                           GLOBAL const float *restrict splines, GLOBAL const Blend *restrict blends,
                           GLOBAL const float *restrict traces, GLOBAL float *restrict image) {
    FOR_EACH_TASK(task, boxes) {
        Box box;
        set_box(plan, patches, task, &box);
        Values sums[LINES * LINE];
        bool is_empty = true;
        float radius = box.radius * plan->per_step, whole_from = patches->record[0] + 1.0f / patches->per_ramp;
        float whole_to = patches->record[1] - 1.0f / patches->per_ramp;
        for (int q = 0; q < count; q++) {
            if (is_outside_cone(plan, &box, detectors + q)) continue;
            float distance = distance_to(&box, detectors + q) * plan->per_step;
            float nearest = (distance - radius) * plan->paths.least, farthest = (distance + radius) * plan->paths.most;
            bool is_unheard = farthest < patches->record[0] || nearest > patches->record[1];
            if (is_unheard && !BEAM) continue;  // a beam may sum its weights alone
            for (int i = 0; i < (is_empty ? LINES * LINE : 0); i++) sums[i].all = 0.0f;
            is_empty = false;

            Depths depths;
            depths.trace = traces + q * TRACE;
            depths.is_cut = nearest < whole_from || farthest > whole_to;
            int next = min(q + 1, count - 1);
            int ahead = (int)(distance_to(&box, detectors + next) * plan->per_step - radius) - patches->first_piece;
            depths.coming = traces + next * TRACE + ahead;
            int shadow = depths.is_cut ? ANYHOW : shadow_on(plan, &box, detectors + q);
            if (shadow == INSIDE)
                visit_box_by_sphere(INSIDE, plan, patches, &box, detectors + q, &depths, &sums[0].all);
            else if (shadow == SHADED)
                visit_box_by_sphere(SHADED, plan, patches, &box, detectors + q, &depths, &sums[0].all);
            else
                visit_box(plan, patches, blends, &box, detectors + q, splines + q * spline_size(&plan->paths),
                          shadow == CLEAR, &depths, &sums[0].all);
        }
        if (!is_empty) add_box(plan, patches, &box, sums, image);
    }
}
