// Between traces and tables on a GPU. Tables are [layer][row][z], and neighbouring threads hold neighbouring z.

#define RUN 16  // rows that a thread holds
#define STRIP (WEIGHTING == SIR ? 4 : 1)  // channels that it holds at once

INLINE index_t table_row(GLOBAL const Plan *plan, int layer, int row) {
    return ((index_t)layer * plan->rows + row) * plan->nz;
}

// Some rows at one z, all between the knots at `base` and `base + knot`. Weights are linear between those.
typedef struct { int layer, z, base, knot, first, count; } Run;

// A thread's run in all the layers of a group. Those of a group's later layers, and past its rows, are empty.
INLINE Run own_run(GLOBAL const Plan *plan, GLOBAL const Layer *layers, unsigned int i) {
    Run run;
    run.knot = WEIGHTING == SIR ? plan->knot : RUN;
    int pieces = (run.knot + RUN - 1) / RUN, runs = (plan->rows + run.knot - 1) / run.knot * pieces;
    int number = i / plan->nz % runs;
    run.layer = i / plan->nz / runs;
    run.z = i % plan->nz;
    run.base = number / pieces * run.knot;
    run.first = run.base + number % pieces * RUN;
    int end = lesser(lesser(run.first + RUN, run.base + run.knot), layers[run.layer].rows);
    run.count = layers[run.layer].index ? 0 : end - run.first;
    return run;
}

// A row's first sample and the fraction past it, and in `gain` what a medium multiplies it by.
INLINE int locate_row(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, int row,
                      float dz, float *fraction, float *gain) {
    float rho = row_distance(plan, layer, row), stretch = stretch_to(&plan->paths, detector, rho, 0.0f, dz);
    *gain = stretch_weight(stretch);
    return locate_sample(plan, stretch * sqrt(rho * rho + dz * dz), fraction);
}

// Adds a strip of one detector's channels to a run of all its layers or, `backwards`, does the transpose.
// So a sample is read, or added to, once for all the layers, and a knot's weights serve the whole run.
INLINE void visit_run(const int backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detector,
                      GLOBAL const Layer *layer, Run run, int channel, int fresh, GLOBAL float *trace,
                      GLOBAL float *entries) {
    int nz = plan->nz, held = WEIGHTING == SIR ? plan->channels - channel : 1;
    float dz = NODE(2, run.z) - detector->z, values[RUN][STRIP], fraction, gain;
    trace += channel;
#pragma unroll
    for (int k = 0; k < RUN; k++) {
        GLOBAL float *at = trace + locate_row(plan, detector, layer, run.first + k, dz, &fraction, &gain) * plan->stride;
#pragma unroll
        for (int m = 0; m < STRIP; m++)
            values[k][m] = !backwards && k < run.count && m < held ? gain * read_sample(plan, at + m, fraction) : 0.0f;
    }
    for (int j = 0; j < (WEIGHTING == NONE ? 1 : layer->count); j++, entries += table_row(plan, 1, 0)) {
        float weights[STRIP], rise[STRIP];
#pragma unroll
        for (int m = 0; m < STRIP; m++) {  // the plan has zeros past its last channel's aperture
            float low = row_weight(plan, detector, layer + j, channel + m, run.base, dz);
            rise[m] = (row_weight(plan, detector, layer + j, channel + m, run.base + run.knot, dz) - low) / run.knot;
            weights[m] = low + (run.first - run.base) * rise[m];
        }
#pragma unroll
        for (int k = 0; k < RUN; k++) {
            float entry = k < run.count && !fresh ? entries[k * nz] : 0.0f;
#pragma unroll
            for (int m = 0; m < STRIP; m++) {
                float share = WEIGHTING == NONE ? 1.0f : weights[m] + k * rise[m];
                if (backwards) values[k][m] += share * entry;
                else entry += share * values[k][m];
            }
            if (!backwards && k < run.count) entries[k * nz] = entry;
        }
    }
#pragma unroll
    for (int k = 0; k < (backwards ? RUN : 0); k++) {
        GLOBAL float *at = trace + locate_row(plan, detector, layer, run.first + k, dz, &fraction, &gain) * plan->stride;
#pragma unroll
        for (int m = 0; m < STRIP; m++)
            if (k < run.count && m < held) add_sample(plan, at + m, fraction, gain * values[k][m]);
    }
}

INLINE void visit_group(const int backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                        GLOBAL const Layer *layers, index_t i, GLOBAL float *traces, GLOBAL float *tables) {
    Run run = own_run(plan, layers, i);
    if (run.count <= 0) return;
    GLOBAL const Layer *layer = layers + run.layer;
    for (int q = layer->member; q < layer->member + layer->members; q++)
        for (int m = 0; m < plan->channels; m += STRIP)
            visit_run(backwards, plan, detectors + q, layer, run, m, !backwards && q == layer->member && !m,
                      traces + trace_sample(plan, q, 0), tables + table_row(plan, run.layer, run.first) + run.z);
}

// Each thread takes a run.
KERNEL void tabulate(index_t threads, GLOBAL const Plan *RESTRICT plan, GLOBAL const Detector *RESTRICT detectors,
                     GLOBAL const Layer *RESTRICT layers, GLOBAL float *RESTRICT traces,
                     GLOBAL float *RESTRICT tables) {
    if (thread_index() < threads) visit_group(0, plan, detectors, layers, thread_index(), traces, tables);
}

KERNEL void untabulate(index_t threads, GLOBAL const Plan *RESTRICT plan, GLOBAL const Detector *RESTRICT detectors,
                       GLOBAL const Layer *RESTRICT layers, GLOBAL float *RESTRICT traces,
                       GLOBAL float *RESTRICT tables) {
    if (thread_index() < threads) visit_group(1, plan, detectors, layers, thread_index(), traces, tables);
}

// Each thread takes RUN rows at one z. It is its own transpose.
KERNEL void prefilter(index_t threads, GLOBAL const Plan *RESTRICT plan, GLOBAL const Layer *RESTRICT layers,
                      GLOBAL const float *RESTRICT tables, GLOBAL float *RESTRICT filtered) {
    if (thread_index() >= threads) return;
    int i = thread_index(), nz = plan->nz, runs = (plan->rows + RUN - 1) / RUN;
    int layer = i / nz / runs, first = i / nz % runs * RUN, rows = layers[layer].rows;
    index_t at = table_row(plan, layer, first) + i % nz;
    float centre = plan->prefilter[0], inner = plan->prefilter[1], outer = plan->prefilter[2], held[RUN + 4];
#pragma unroll
    for (int k = -2; k < RUN + 2; k++) held[k + 2] = first + k >= 0 && first + k < rows ? tables[at + k * nz] : 0.0f;
#pragma unroll
    for (int k = 0; k < RUN; k++) {
        float sum = centre * held[k + 2] + inner * (held[k + 1] + held[k + 3]) + outer * (held[k] + held[k + 4]);
        if (first + k < rows) filtered[at + k * nz] = sum;
    }
}
