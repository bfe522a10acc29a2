// Between traces and tables, for a tier. That is up to LANES groups whose members lie at the same heights, as
// the detectors of a ring do. Their entries share their delays, so with the traces interleaved as
// [sample][group] one vector load serves them all, where cpu_tables.cl needs a scalar lookup for each.

#if WEIGHTING != SIR  // whose channels fill the vectors already

// `layer` is the first group's first, and the rows are those that any of the groups has.
typedef struct { int layer, groups, first, rows; } Tier;

INLINE int interleaved_size(GLOBAL const Plan *plan) { return (plan->samples + LANES - 1) / LANES * LANES; }

// Fills `interleaved` from one trace of each group, or, `backwards`, fills those from it.
INLINE void interleave(const bool backwards, GLOBAL const Plan *plan, int groups, int members, GLOBAL float *traces,
                       GLOBAL real *interleaved) {
    index_t apart = members * trace_size(plan);
    for (int i = 0; i < plan->samples; i += LANES) {
        real square[LANES];
        for (int k = 0; k < LANES; k++)
            square[k] = backwards    ? interleaved[i + k]
                        : k < groups ? load_some(traces + k * apart + i, plan->samples - i)
                                     : (real)0.0f;
        transpose(square);
        for (int k = 0; k < LANES; k++)
            if (!backwards)
                interleaved[i + k] = square[k];
            else if (k < groups)
                store_some(traces + k * apart + i, plan->samples - i, square[k]);
    }
}

// Adds one row's `values` [group][vector] of one member to the groups' layers, or, `backwards`, does the transpose.
INLINE void deal_row(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                     GLOBAL const Layer *layers, Tier tier, int member, int row, real dz, real *values, Slabs slabs) {
    int count = WEIGHTING == NONE ? 1 : layers[tier.layer].count;
    for (int g = 0; g < tier.groups; g++, values += VECTORS) {
        int l = tier.layer + g * count, own = tier.first + row - layers[l].first;
        GLOBAL const Detector *detector = detectors + layers[l].member + member;
        if (backwards) {
#pragma unroll
            for (int v = 0; v < VECTORS; v++) values[v] = 0.0f;
        }
        if (own < 0 || own >= layers[l].rows) continue;
        for (int j = l; j < l + count; j++) {
            GLOBAL real *entries = slabs.first + (j - tier.layer) * slabs.apart + own * VECTORS;
#pragma unroll
            for (int v = 0; v < VECTORS; v++) {
                real factor = row_weight(plan, detector, layers + j, 0, own, dz + NODE(2, v * LANES));
                fetch_early(entries + 2 * VECTORS + v);
                if (backwards)
                    values[v] += factor * entries[v];
                else
                    entries[v] = factor * values[v] + (member ? entries[v] : (real)0.0f);
            }
        }
    }
}

// Adds one member of each group to one chunk of its layers, or, `backwards`, does the transpose.
INLINE void sweep_tier(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                       GLOBAL const Layer *layers, Tier tier, int member, int chunk, GLOBAL real *interleaved,
                       Slabs slabs) {
    real dz = NODE(2, RAMP + (float)(chunk * CHUNK)) - detectors[layers[tier.layer].member + member].z;
    real values[LANES * VECTORS];
    for (int i = 0; i < LANES * VECTORS; i++) values[i] = 0.0f;
    for (int row = 0; row < tier.rows; row++) {
        Delay delays[VECTORS];
        float rho = (tier.first + row) * plan->row_step;
        for (int v = 0; v < VECTORS; v++) {
            real z = dz + NODE(2, v * LANES);
            set_delay(plan, sqrt(rho * rho + z * z), (real)1.0f, delays + v);
        }
        if (backwards) deal_row(true, plan, detectors, layers, tier, member, row, dz, values, slabs);
#pragma nounroll
        for (int v = 0; v < VECTORS; v++) {
            real square[LANES];
            if (backwards) {
#pragma unroll
                for (int g = 0; g < LANES; g++) square[g] = values[g * VECTORS + v];
                transpose(square);
            }
#pragma unroll
            for (int l = 0; l < LANES; l++) {
                GLOBAL real *sample = interleaved + (uint)delays[v].at.lane[l];
                float past = delays[v].past.lane[l];
                if (backwards)
                    sample[0] += square[l] - past * square[l], sample[1] += past * square[l];
                else
                    square[l] = sample[0] + past * (sample[1] - sample[0]);
            }
            if (!backwards) {
                transpose(square);
#pragma unroll
                for (int g = 0; g < LANES; g++) values[g * VECTORS + v] = square[g];
            }
        }
        if (!backwards) deal_row(false, plan, detectors, layers, tier, member, row, dz, values, slabs);
    }
}

// Builds the tiers' tables. Each task makes one chunk of z for one tier, in its work item's own part of `scratch`.
KERNEL void tabulate_tiers(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                           GLOBAL const Detector *restrict detectors, GLOBAL const Layer *restrict layers,
                           GLOBAL const Tier *restrict tiers, GLOBAL real *restrict scratch,
                           GLOBAL float *restrict traces, GLOBAL real *tables, GLOBAL real *sites,
                           GLOBAL float *scales) {
    GLOBAL real *interleaved = scratch + thread_index() * interleaved_size(plan);
    FOR_EACH_TASK(task, count * chunks(plan)) {
        Tier tier = tiers[task / chunks(plan)];
        int chunk = task % chunks(plan), first = layers[tier.layer].member, members = layers[tier.layer].members;
        Slabs site = building_site(plan, tier.layer, chunk, tables, sites, 2 * LANES);
        for (int member = 0; member < members; member++) {
            interleave(false, plan, tier.groups, members, traces + (first + member) * trace_size(plan), interleaved);
            sweep_tier(false, plan, detectors, layers, tier, member, chunk, interleaved, site);
        }
        for (int l = tier.layer; l < tier.layer + tier.groups * layers[tier.layer].count; l++)
            finish_slab(plan, site.first + (l - tier.layer) * site.apart, layers[l].rows, l, chunk, tables, scales);
    }
}

// The transpose. Each task makes the traces of one member of each of a tier's groups.
KERNEL void untabulate_tiers(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                             int most_members, GLOBAL const Detector *restrict detectors,
                             GLOBAL const Layer *restrict layers, GLOBAL const Tier *restrict tiers,
                             GLOBAL real *restrict scratch, GLOBAL float *restrict traces,
                             GLOBAL real *restrict tables) {
    GLOBAL real *interleaved = scratch + thread_index() * interleaved_size(plan);
    FOR_EACH_TASK(task, count * most_members) {
        Tier tier = tiers[task / most_members];
        int member = task % most_members, first = layers[tier.layer].member, members = layers[tier.layer].members;
        if (member >= members) continue;
        for (int i = 0; i < interleaved_size(plan); i++) interleaved[i] = 0.0f;
        for (int chunk = 0; chunk < chunks(plan); chunk++)
            sweep_tier(true, plan, detectors, layers, tier, member, chunk, interleaved,
                       slabs_in(plan, tier.layer, chunk, tables));
        interleave(true, plan, tier.groups, members, traces + (first + member) * trace_size(plan), interleaved);
    }
}

#endif
