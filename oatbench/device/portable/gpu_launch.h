// What the fast kernels for GPUs share. They run in groups of GROUP threads. A launch may be one part of the whole,
// which begins with the group `first_group`, so that it ends before a display's watchdog does.

#define LAUNCHED index_t threads, GLOBAL const Plan *RESTRICT plan, int first_group
#define OWN_GROUP (first_group + group_index())
#define OWN_THREAD ((unsigned int)OWN_GROUP * GROUP + local_index())

#define CHANNELS (WEIGHTING == SIR ? plan->channels : 1)

typedef union { float4 all; float one[4]; } Four;

// Traces are [detector][sample][channel].
INLINE index_t trace_sample(GLOBAL const Plan *plan, int detector, int sample) {
    return ((index_t)detector * plan->samples + sample) * CHANNELS;
}

// With ROUGH_ROOTS, the plan's leeway allows the error of the hardware's own root.
INLINE float distance_from(float square) { return ROUGH_ROOTS ? rough_root(square) : exact_root(square); }

#define TWO_TO_23 8388608.0f  // from which on floats are whole numbers, and their bits count along with them
#define BITS_OF_TWO_TO_23 0x4b000000

// As `locate_sample`. It rounds by adding, since a GPU converts at a fraction of that rate. Ties go to even numbers, so
// it counts from 2, which keeps a tie at the first sample within the trace.
INLINE int find_sample(GLOBAL const Plan *plan, float distance, float *fraction) {
    float last = (plan->samples + 3 - TRACE_TAPS) * (1.0f - 1.2e-7f);
    float from_two = fmin(fmax(distance * plan->per_step + (2.0f - plan->start * plan->per_step), 2.0f), last);
    float rounded = from_two + (TWO_TO_23 - 0.5f);
    *fraction = from_two - (rounded - TWO_TO_23);
    return bits_of(rounded) - (BITS_OF_TWO_TO_23 + 2);
}
