// The stages of oatbench/operators/stages.py and transform.py, on a batch of rows. A thread makes one value.
// A batch has fewer than 2^31 values, so indices take 32 bits, whose division is several times cheaper.

#define OWN_VALUE(i) \
    if (thread_index() >= threads) return; \
    int i = thread_index()

// The rows of one frame, which begin at `first` in the batch.
KERNEL void take_rows(index_t threads, int width, int first, float weight, GLOBAL const int *rows,
                      GLOBAL const float *data, GLOBAL float *batch) {
    OWN_VALUE(i);
    batch[first + i] = weight * data[(index_t)rows[i / width] * width + i % width];
}

KERNEL void put_rows(index_t threads, int width, int first, float weight, int adds, GLOBAL const int *rows,
                     GLOBAL const float *batch, GLOBAL float *data) {
    OWN_VALUE(i);
    GLOBAL float *value = data + (index_t)rows[i / width] * width + i % width;
    *value = weight * batch[first + i] + (adds ? *value : 0.0f);
}

// The stages of per_detector.py. Each frame of the batch has the `count` detectors `rows`.
KERNEL void respond(index_t threads, int width, int backwards, int count, GLOBAL const int *rows,
                    GLOBAL const Complex *responses, GLOBAL const Complex *source, GLOBAL Complex *target) {
    OWN_VALUE(i);
    Complex response = responses[(index_t)rows[i / width % count] * width + i % width];
    if (backwards) response.im = -response.im;
    target[i] = times(response, source[i]);
}

KERNEL void shift_rows(index_t threads, int before, int after, int count, GLOBAL const int *rows,
                       GLOBAL const int *offsets, GLOBAL const float *gains, GLOBAL const float *source,
                       GLOBAL float *target) {
    OWN_VALUE(i);
    int detector = rows[i / after % count], from = i % after + offsets[detector];
    target[i] = from >= 0 && from < before ? gains[detector] * source[i / after * before + from] : 0.0f;
}

KERNEL void gain_rows(index_t threads, int samples, int count, GLOBAL const int *rows, GLOBAL const float *gains,
                      GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(i);
    target[i] = gains[rows[i / samples % count]] * source[i];
}

KERNEL void gate_rows(index_t threads, int samples, float width, int count, GLOBAL const int *rows,
                      GLOBAL const float *ends, GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(i);
    float ahead = ends[rows[i / samples % count]] - i % samples;
    float share = smaller(larger(ahead / width + 0.5f, 0.0f), 1.0f);
    target[i] = source[i] * share * share * (3.0f - 2.0f * share);
}

KERNEL void apply_banded(index_t threads, int before, int after, int width, int size, GLOBAL const int *starts,
                         GLOBAL const float *blocks, GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(i);
    int block = i % after / size;
    GLOBAL const float *row = source + i / after * before + starts[block];
    GLOBAL const float *weights = blocks + (index_t)block * width * size + i % after % size;
    float sum = 0.0f;
    for (int t = 0; t < width; t++) sum += weights[t * size] * row[t];
    target[i] = sum;
}

KERNEL void scale_rows(index_t threads, int width, GLOBAL const float *weights, GLOBAL const float *source,
                       GLOBAL float *target) {
    OWN_VALUE(i);
    target[i] = weights[i % width] * source[i];
}

// Each thread takes a row. It sums the differences from the first value, so that a large offset costs no digits.
KERNEL void centre_rows(index_t threads, int width, GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(row);
    float first = source[row * width], sum = 0.0f;
    for (int i = row * width; i < (row + 1) * width; i++) sum += source[i] - first;
    for (int i = row * width; i < (row + 1) * width; i++) target[i] = (source[i] - first) - sum / width;
}

KERNEL void apply_taps(index_t threads, int before, int after, int first, int phases, int taps,
                       GLOBAL const float *bank, GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(i);
    int place = first + i % after, phase = (place % phases + phases) % phases, start = (place - phase) / phases;
    float sum = 0.0f;
    for (int t = 0; t < taps; t++)
        if (start + t >= 0 && start + t < before)
            sum += bank[phase * taps + t] * source[i / after * before + start + t];
    target[i] = sum;
}

KERNEL void decimate(index_t threads, int before, int after, int first, int phases, int taps, GLOBAL const float *bank,
                     GLOBAL const float *source, GLOBAL float *target) {
    OWN_VALUE(i);
    float sum = 0.0f;
    for (int t = 0; t < taps; t++)
        for (int phase = 0, from = (i % after - t) * phases - first; phase < phases; phase++, from++)
            if (from >= 0 && from < before) sum += bank[phase * taps + t] * source[i / after * before + from];
    target[i] = sum;
}

// A transform loads a complex sequence [detector][term][length], takes its DFT, and stores what is wanted of it.
// Its transpose takes the same DFT, of the conjugate, since Re(conj(a) b) = Re(a conj(b)).
#define IN_TIME \
    int samples, int channels, int first, int count, int columns, int terms, int length, GLOBAL const float *weights
#define IN_FREQUENCY int frequencies, int terms, int length, GLOBAL const Complex *response

KERNEL void load_samples(index_t threads, IN_TIME, GLOBAL const float *rows, GLOBAL Complex *sequences) {
    OWN_VALUE(i);
    int k = i % length, m = i / length % terms, q = i / length / terms;
    Complex value = {0.0f, 0.0f};
    if (k < count)
        value.re = weights[k * columns + m % columns] * rows[(q * samples + first + k) * channels + m % channels];
    sequences[i] = value;
}

KERNEL void store_samples(index_t threads, IN_TIME, GLOBAL const Complex *sequences, GLOBAL float *rows) {
    OWN_VALUE(i);
    int k = i / channels % samples - first, q = i / channels / samples;
    float sum = 0.0f;
    for (int m = i % channels; m < terms && k >= 0 && k < count; m += channels)
        sum += weights[k * columns + m % columns] * sequences[(q * terms + m) * length + k].re;
    rows[i] = sum;
}

KERNEL void load_spectra(index_t threads, IN_FREQUENCY, GLOBAL const int *frequency_of_bin,
                         GLOBAL const Complex *spectra, GLOBAL Complex *sequences) {
    OWN_VALUE(i);
    int l = frequency_of_bin[i % length];
    Complex value = {0.0f, 0.0f};
    if (l >= 0) {
        value = spectra[i / length / terms * frequencies + l];
        value.im = -value.im;
        value = times(value, response[l * terms + i / length % terms]);
    }
    sequences[i] = value;
}

KERNEL void store_spectra(index_t threads, IN_FREQUENCY, GLOBAL const int *bins, GLOBAL const Complex *sequences,
                          GLOBAL Complex *spectra) {
    OWN_VALUE(i);
    int l = i % frequencies;
    Complex sum = {0.0f, 0.0f};
    for (int m = 0; m < terms; m++)
        sum = times_plus(response[l * terms + m], sequences[(i / frequencies * terms + m) * length + bins[l]], sum);
    spectra[i] = sum;
}

// One pass of Stockham's FFT: joins `radix` transforms of length `span` into one. roots[k] is exp(-2 pi i k/length).
KERNEL void fft_pass(index_t threads, int length, int radix, int span, GLOBAL const Complex *RESTRICT roots,
                     GLOBAL const Complex *RESTRICT source, GLOBAL Complex *RESTRICT target) {
    OWN_VALUE(i);
    int place = i % length, joined = span * radix, bin = place % joined, apart = length / radix;
    int from = i - place + place / joined * span + bin % span, step = bin * (length / joined), root = 0;
    Complex sum = source[from];
    for (int t = 1; t < radix; t++) {
        root += root + step < length ? step : step - length;
        sum = times_plus(roots[root], source[from + t * apart], sum);
    }
    target[i] = sum;
}

// In place of the FFT, for frequencies that are no bins of one.
KERNEL void matrix_pass(index_t threads, int before, int after, int step_before, int step_after,
                        GLOBAL const Complex *RESTRICT matrix, GLOBAL const Complex *RESTRICT source,
                        GLOBAL Complex *RESTRICT target) {
    OWN_VALUE(i);
    Complex sum = {0.0f, 0.0f};
    for (int t = 0; t < before; t++)
        sum = times_plus(matrix[(index_t)t * step_before + (index_t)(i % after) * step_after],
                         source[i / after * before + t], sum);
    target[i] = sum;
}
