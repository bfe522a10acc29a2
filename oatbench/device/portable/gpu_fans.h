// Spread from the image to the tables of the SIR on a GPU. A group's layers all have a column at the same rows, and
// differ only by a factor. So one reading of the image serves a fan of layers, and no tile is needed.
#if WEIGHTING == SIR

#define FAN 8       // layers, from one whose index is a multiple of this
#define FAN_RUN 16  // rows that a warp makes
#define WARP 32
#define HELD (TAPS > 3 ? 2 : 4)  // values of z that a thread holds, WARP apart

typedef union { float2 all; struct { float fraction; int next; } of; } Link;

// Each thread takes a fan and column. It adds the column to its row's list, in which columns count from 1, and
// stores the layers' factors in the places of the fan's first two layers.
KERNEL void link_columns(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers, GLOBAL float4 *RESTRICT factors,
                         GLOBAL float2 *RESTRICT links, GLOBAL int *RESTRICT heads) {
    unsigned int i = OWN_THREAD;
    int columns = plan->nx * plan->ny, l = i / columns, column = i % columns;
    if (l >= count || layers[l].index % FAN) return;
    int held = layers[l].count - layers[l].index;
    float across, position = place_column(plan, layers + l, column / plan->ny, column % plan->ny, &across);
    for (int j = 0; j < lesser(held, FAN); j += 4) {
        Four four;
#pragma unroll
        for (int k = 0; k < 4; k++) four.one[k] = j + k < held ? layer_factor(layers + l + j + k, across) : 0.0f;
        factors[i + j / 4 * columns] = four.all;
    }
    Link link;
    link.of.fraction = position - (int)position;
    link.of.next = exchange_atomically(heads + (index_t)l * plan->rows + (int)position, column + 1);
    links[i] = link.all;
}

// A warp makes FAN_RUN rows of a fan, HELD * WARP deep. It also walks the few earlier rows whose columns reach them,
// so nothing else adds to its rows, and it needs no atomics.
KERNEL void IN_GROUPS(1) spread_fans(LAUNCHED, int count, GLOBAL const Layer *RESTRICT layers,
                                     GLOBAL const float4 *RESTRICT factors, GLOBAL const float2 *RESTRICT links,
                                     GLOBAL const int *RESTRICT heads, GLOBAL float *RESTRICT tables,
                                     GLOBAL const float *RESTRICT image) {
    int nz = plan->nz, runs = (plan->rows + FAN_RUN - 1) / FAN_RUN, warp = OWN_THREAD / WARP, l = warp / runs % count;
    int first = warp % runs * FAN_RUN, z = warp / runs / count * (HELD * WARP) + OWN_THREAD % WARP;
    if (z >= padded_depth(plan) || layers[l].index % FAN) return;
    int held = layers[l].count - layers[l].index, end = lesser(first + FAN_RUN, layers[l].rows);
    index_t columns = (index_t)plan->nx * plan->ny;
    float sums[TAPS][FAN][HELD] = {{{0.0f}}};  // of this row and the next ones
    heads += (index_t)l * plan->rows;
    links += l * columns;
    factors += l * columns;

    for (int row = first < TAPS ? 0 : first - (TAPS - 1); row < end; row++) {
        for (int column = heads[row] - 1; column >= 0;) {
            Link link = {links[column]};
            Four fan[2] = {{factors[column]}, {factors[held > 4 ? columns + column : column]}};
            float values[HELD], shares[TAPS];
            weigh_taps(link.of.fraction, shares);
#pragma unroll
            for (int k = 0; k < HELD; k++)
                values[k] = z + k * WARP < nz ? image[(index_t)column * nz + z + k * WARP] : 0.0f;
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++) {
#pragma unroll
                for (int k = 0; k < FAN * HELD; k++)
                    sums[tap][k % FAN][k / FAN] += fan[k % FAN / 4].one[k % 4] * (shares[tap] * values[k / FAN]);
            }
            column = link.of.next - 1;
        }
#pragma unroll
        for (int k = 0; k < FAN * HELD; k++) {
            int j = k % FAN, depth = k / FAN;
            if (row >= first && j < held && z + depth * WARP < padded_depth(plan))
                tables[table_entry(plan, count, l + j, row, z + depth * WARP)] = sums[0][j][depth];
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++)
                sums[tap][j][depth] = tap + 1 < TAPS ? sums[(tap + 1) % TAPS][j][depth] : 0.0f;
        }
    }
}

#endif
