// Between traces and tables on a GPU. A batch's tables are [chunk][layer][row][DEPTH values of z], so the rows of a
// blend are a constant apart. With HALVES, those that gather reads are 16-bit floats, in units of each layer's scale.

#define RUN 8                             // rows that a thread holds
#define STRIP (WEIGHTING == SIR ? 4 : 1)  // channels that it holds at once
#define FOURS (DEPTH / 32)                // of z that a thread of gather holds, 32 apart
#define LARGEST_HALF 30000.0f

INLINE int padded_depth(GLOBAL const Plan *plan) { return (plan->nz + DEPTH - 1) / DEPTH * DEPTH; }

// In a batch of `count` layers.
INLINE index_t table_entry(GLOBAL const Plan *plan, int count, int layer, int row, int z) {
    return ((index_t)(z / DEPTH * count + layer) * plan->rows + row) * DEPTH + z % DEPTH;
}

// Some rows at one z, all between the knots at `base` and `base + knot`. Weights are linear between those.
typedef struct { int layer, z, base, knot, first, count; } Run;

// A thread's run in all the layers of a group. Those of a group's later layers, and past its rows, are empty.
INLINE Run own_run(GLOBAL const Plan *plan, int count, GLOBAL const Layer *layers, unsigned int i) {
    Run run;
    run.knot = WEIGHTING == SIR ? plan->knot : RUN;
    int pieces = (run.knot + RUN - 1) / RUN, runs = (plan->rows + run.knot - 1) / run.knot * pieces;
    int depth = padded_depth(plan), number = i / depth % runs;
    run.layer = i / depth / runs;
    run.z = i % depth;
    run.base = number / pieces * run.knot;
    run.first = run.base + number % pieces * RUN;
    int is_empty = run.layer >= count || layers[run.layer].index;
    run.count = is_empty ? 0 : lesser(lesser(run.first + RUN, run.base + run.knot), layers[run.layer].rows) - run.first;
    return run;
}

// A row's first value in a trace and the fraction past it, and in `gain` what a medium multiplies it by.
INLINE int locate_row(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, int row,
                      float dz, float *fraction, float *gain) {
    float rho = row_distance(plan, layer, row), stretch = stretch_to(&plan->paths, detector, rho, 0.0f, dz);
    *gain = stretch_weight(stretch);
    return find_sample(plan, stretch * distance_from(rho * rho + dz * dz), fraction) * CHANNELS;
}

// A strip's weights at the first row of a run, and their rise to each next. The plan has zeros past its last channel.
INLINE void weigh_run(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, Run run,
                      int channel, float dz, float *weights, float *rises) {
#pragma unroll
    for (int m = 0; m < STRIP; m++) {
        float low = row_weight(plan, detector, layer, channel + m, run.base, dz);
        float high = row_weight(plan, detector, layer, channel + m, run.base + run.knot, dz);
        rises[m] = (high - low) * (1.0f / run.knot);
        weights[m] = low + (run.first - run.base) * rises[m];
    }
}

#define LAYERS_OF(layer) (WEIGHTING == NONE ? 1 : (layer)->count)

// A strip of one detector's channels at the rows of a run.
INLINE void look_up_run(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, Run run,
                        int channel, GLOBAL const float *trace, float values[RUN][STRIP]) {
    float dz = NODE(2, run.z) - detector->z, fraction, gain;
#pragma unroll
    for (int k = 0; k < RUN; k++) {
        GLOBAL const float *at =
            trace + channel + locate_row(plan, detector, layer, run.first + k, dz, &fraction, &gain);
#pragma unroll
        for (int m = 0; m < STRIP; m++)
            values[k][m] = channel + m < CHANNELS ? gain * (at[m] + fraction * (at[m + CHANNELS] - at[m])) : 0.0f;
    }
}

// Adds those values to the run's `sums` in one layer.
INLINE void add_to_run(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, Run run,
                       int channel, float values[RUN][STRIP], float *sums) {
    float weights[STRIP], rises[STRIP];
    weigh_run(plan, detector, layer, run, channel, NODE(2, run.z) - detector->z, weights, rises);
#pragma unroll
    for (int k = 0; k < RUN; k++)
#pragma unroll
        for (int m = 0; m < STRIP; m++)
            sums[k] += (WEIGHTING == NONE ? 1.0f : weights[m] + k * rises[m]) * values[k][m];
}

INLINE void store_run(Run run, const float *sums, GLOBAL float *entries) {
#pragma unroll
    for (int k = 0; k < RUN; k++)
        if (k < run.count) entries[k * DEPTH] = sums[k];
}

// Each thread takes a run. So a sample is read once for all the layers, and a knot's weights serve the whole run.
KERNEL void IN_GROUPS(WEIGHTING || PATHS ? 2 : 4)
    tabulate(LAUNCHED, int count, GLOBAL const Detector *RESTRICT detectors, GLOBAL const Layer *RESTRICT layers,
             GLOBAL const float *RESTRICT traces, GLOBAL float *RESTRICT tables) {
    Run run = own_run(plan, count, layers, OWN_THREAD);
    if (run.count <= 0) return;
    GLOBAL const Layer *layer = layers + run.layer;
    tables += table_entry(plan, count, run.layer, run.first, run.z);
    float values[RUN][STRIP];
#if WEIGHTING == SIR  // its layers outnumber the registers, so they add up in the tables
#pragma unroll 1
    for (int turn = 0, strips = (CHANNELS + STRIP - 1) / STRIP; turn < layer->members * strips; turn++) {
        int q = layer->member + turn / strips, channel = turn % strips * STRIP;
        look_up_run(plan, detectors + q, layer, run, channel, traces + trace_sample(plan, q, 0), values);
#pragma unroll 1
        for (int j = 0; j < layer->count; j++) {
            GLOBAL float *entries = tables + j * plan->rows * DEPTH;
            float sums[RUN];
#pragma unroll
            for (int k = 0; k < RUN; k++) sums[k] = turn && k < run.count ? entries[k * DEPTH] : 0.0f;
            add_to_run(plan, detectors + q, layer + j, run, channel, values, sums);
            store_run(run, sums, entries);
        }
    }
#else
    float sums[2][RUN] = {{0.0f}};
    int has_second = LAYERS_OF(layer) > 1;
#pragma unroll 1
    for (int q = layer->member; q < layer->member + layer->members; q++) {
        look_up_run(plan, detectors + q, layer, run, 0, traces + trace_sample(plan, q, 0), values);
        add_to_run(plan, detectors + q, layer, run, 0, values, sums[0]);
        if (has_second) add_to_run(plan, detectors + q, layer + 1, run, 0, values, sums[1]);
    }
    store_run(run, sums[0], tables);
    if (has_second) store_run(run, sums[1], tables + plan->rows * DEPTH);
#endif
}

// Its transpose.
KERNEL void IN_GROUPS(WEIGHTING == SIR || PATHS ? 2 : 4)
    untabulate(LAUNCHED, int count, GLOBAL const Detector *RESTRICT detectors, GLOBAL const Layer *RESTRICT layers,
               GLOBAL float *RESTRICT traces, GLOBAL const float *RESTRICT tables) {
    Run run = own_run(plan, count, layers, OWN_THREAD);
    if (run.count <= 0 || run.z >= plan->nz) return;
    GLOBAL const Layer *layer = layers + run.layer;
    tables += table_entry(plan, count, run.layer, run.first, run.z);
#pragma unroll 1
    for (int turn = 0, strips = (CHANNELS + STRIP - 1) / STRIP; turn < layer->members * strips; turn++) {
        int q = layer->member + turn / strips, channel = turn % strips * STRIP;
        GLOBAL float *trace = traces + trace_sample(plan, q, 0) + channel;
        float dz = NODE(2, run.z) - detectors[q].z, values[RUN][STRIP] = {{0.0f}}, weights[STRIP], rises[STRIP];
#pragma unroll 1
        for (int j = 0; j < LAYERS_OF(layer); j++) {
            GLOBAL const float *entries = tables + j * plan->rows * DEPTH;
            weigh_run(plan, detectors + q, layer + j, run, channel, dz, weights, rises);
#pragma unroll
            for (int k = 0; k < RUN; k++) {
                float entry = k < run.count ? entries[k * DEPTH] : 0.0f;
#pragma unroll
                for (int m = 0; m < STRIP; m++)
                    values[k][m] += (WEIGHTING == NONE ? 1.0f : weights[m] + k * rises[m]) * entry;
            }
        }
#pragma unroll
        for (int k = 0; k < RUN; k++) {
            float fraction, gain;
            GLOBAL float *at = trace + locate_row(plan, detectors + q, layer, run.first + k, dz, &fraction, &gain);
#pragma unroll
            for (int m = 0; m < STRIP; m++) {
                float value = gain * values[k][m];
                if (value == 0.0f || channel + m >= CHANNELS) continue;
                add_atomically(at + m, value - fraction * value);
                add_atomically(at + m + CHANNELS, fraction * value);
            }
        }
    }
}

#if HALVES
// Each group takes a layer. No entry of its table is larger than LARGEST_HALF times its scale.
KERNEL void IN_GROUPS(1) find_scales(LAUNCHED, GLOBAL const Detector *RESTRICT detectors,
                                     GLOBAL const Layer *RESTRICT layers, GLOBAL const float *RESTRICT traces,
                                     GLOBAL float *RESTRICT scales) {
    LOCAL float peaks[GROUP];
    GLOBAL const Layer *layer = layers + OWN_GROUP;
    float peak = 0.0f, widest = fabs(row_distance(plan, layer, 0)) + layer->rows * plan->row_step;
    for (int q = layer->member; q < layer->member + layer->members; q++) {
        float farthest = widest + fabs(detectors[q].z) + NODE(2, padded_depth(plan));
        GLOBAL const float *trace = traces + trace_sample(plan, q, 0);
        for (int i = local_index(); i < plan->samples; i += GROUP)
            peak = fmax(peak, fabs(trace[i]) * (WEIGHTING == COSINE ? farthest : 1.0f));
    }
    peaks[local_index()] = peak;
    wait_for_group();
    if (local_index()) return;
    for (int i = 1; i < GROUP; i++) peak = fmax(peak, peaks[i]);
    float gain = fabs(plan->prefilter[0]) + 2.0f * (fabs(plan->prefilter[1]) + fabs(plan->prefilter[2]));
    scales[OWN_GROUP] = fmax(peak * (gain * layer->members / LARGEST_HALF), 2e-38f);
}

typedef uint2 StoredFour;
#else
typedef float4 StoredFour;
#endif

// Each thread takes RUN rows at four z. In floats it is its own transpose.
KERNEL void prefilter(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers, GLOBAL const float *RESTRICT scales,
                      GLOBAL const float4 *RESTRICT tables, GLOBAL StoredFour *RESTRICT filtered) {
    unsigned int i = OWN_THREAD, fours = padded_depth(plan) / 4, runs = (plan->rows + RUN - 1) / RUN;
    int layer = i / fours / runs, first = i / fours % runs * RUN, four = i % fours % (DEPTH / 4);
    if (layer >= count) return;
    int rows = layers[layer].rows;
    index_t row_start = table_entry(plan, count, layer, first, i % fours * 4) / 4 - four;
    tables += row_start + four;
    filtered += row_start + (HALVES ? four % 8 * FOURS + four / 8 : four);  // so that gather needs one load for a row
    float gain = HALVES ? 1.0f / scales[layer] : 1.0f;
    Four held[RUN + 4], zeros = {{0.0f, 0.0f, 0.0f, 0.0f}};
#pragma unroll
    for (int k = -2; k < RUN + 2; k++)
        held[k + 2].all = first + k >= 0 && first + k < rows ? tables[k * (DEPTH / 4)] : zeros.all;
#pragma unroll
    for (int k = 0; k < RUN; k++) {
        Four sum;
#pragma unroll
        for (int z = 0; z < 4; z++) {
            float inner = held[k + 1].one[z] + held[k + 3].one[z], outer = held[k].one[z] + held[k + 4].one[z];
            sum.one[z] = gain * (plan->prefilter[0] * held[k + 2].one[z] + plan->prefilter[1] * inner +
                                 plan->prefilter[2] * outer);
        }
#if HALVES
        StoredFour stored = {as_halves(sum.one[0], sum.one[1]), as_halves(sum.one[2], sum.one[3])};
#else
        StoredFour stored = sum.all;
#endif
        if (first + k < rows) filtered[k * (DEPTH / 4)] = stored;
    }
}
