// Between tables and the image on a CPU, where most of the time goes. A tile of columns, one chunk
// deep, stays in the second-level cache for all layers. Work groups are of one item.
//
// Gather visits columns in narrow strips, so that the few rows they share stay in the first-level
// cache, and holds a column in registers for BUNDLE layers. Spread visits them sorted by row and holds
// the rows in registers, so that its inner loop stores nothing.

#define STRIP_WIDTH 4
#define AHEAD 8  // columns by which the image is fetched early
#define BINS 256  // of the sort; a tile that spans more rows is sorted in several passes

typedef union { real all[TILE * TILE / LANES]; float lane[TILE * TILE]; } TileValues;
typedef union { whole all[TILE * TILE / LANES]; int lane[TILE * TILE]; } TileIndices;
typedef struct { int count; TileValues x, y; } Tile;

typedef struct {
    Indices row;
    Values weights[TAPS], cosine;
} Blends;

// A tile's columns in the order of one group's rows: what `place_column` gives, and their places in the tile.
typedef struct {
    TileValues position;
#if WEIGHTING != NONE || TILTED
    TileValues across;
#endif
    ushort place[(TILE * TILE + 31) / 32 * 32];  // padded to whole cache lines
} Visits;

INLINE int tiles_along(int n) { return (n + TILE - 1) / TILE; }
INLINE int tiles(GLOBAL const Plan *plan) { return tiles_along(plan->nx) * tiles_along(plan->ny); }

// Tiles are of nearly equal size. The last column is repeated to fill a vector.
INLINE void list_columns(GLOBAL const Plan *plan, int index, Tile *tile) {
    int tx = tiles_along(plan->nx), ty = tiles_along(plan->ny), i = index / ty, j = index % ty, n = 0;
    int x_end = (i + 1) * plan->nx / tx, y_first = j * plan->ny / ty, y_end = (j + 1) * plan->ny / ty;
    for (int strip = i * plan->nx / tx, turn = 0; strip < x_end; strip += STRIP_WIDTH, turn ^= 1)
        for (int y = y_first; y < y_end; y++)
            for (int x = strip; x < min(strip + STRIP_WIDTH, x_end); x++, n++)
                tile->x.lane[n] = x, tile->y.lane[n] = turn ? y_first + y_end - 1 - y : y;
    for (tile->count = n; n % LANES; n++)
        tile->x.lane[n] = tile->x.lane[n - 1], tile->y.lane[n] = tile->y.lane[n - 1];
}

// What a layer's blends share throughout a chunk. The last two are for a table with the cosine folded in: the cosine's
// part from the height at the chunk's middle, and that from the distance in the table's own direction.
typedef struct { float foot[2], normal[2], first, gain, upwards, outwards; } Placing;

INLINE Placing placing_of(GLOBAL const Plan *plan, GLOBAL const Layer *layer, int chunk, float gain) {
    float dz = NODE(2, 0.5f * (chunk * CHUNK + min((chunk + 1) * CHUNK, plan->nz) - 1)) - layer->height;
    float outwards = layer->normal[0] * layer->direction[0] + layer->normal[1] * layer->direction[1];
    Placing placing = {{layer->foot[0], layer->foot[1]}, {gain * layer->normal[0], gain * layer->normal[1]},
                       layer->first + 0.5f * (TAPS - 2), gain, layer->normal[2] * dz, outwards};
    return placing;
}

// For LANES columns from n on: the first row of each, the weights, and the factor that those still lack.
INLINE whole blend_columns(GLOBAL const Plan *plan, GLOBAL const Layer *layer, const Placing *placing, const Tile *tile,
                           int n, real *weights, real *factors, real *across) {
    real x = tile->x.all[n / LANES], y = tile->y.all[n / LANES], position;
    if (FOLDED) {  // the true cosine over the table's
        real dx = NODE(0, x) - placing->foot[0], dy = NODE(1, y) - placing->foot[1], rho = sqrt(dx * dx + dy * dy);
        position = rho * plan->per_row - placing->first;
        real cosine = placing->normal[0] * dx + (placing->normal[1] * dy + placing->gain * placing->upwards);
        *factors = cosine / (placing->outwards * rho + placing->upwards);
    } else {
        position = place_column(plan, layer, x, y, across);
        *factors = placing->gain * (WEIGHTING == NONE ? (real)1.0f : layer_factor(layer, *across));
    }
    whole row = to_whole(position);
    weigh_taps(position - to_real(row), weights);
    return row;
}

INLINE void set_blends(GLOBAL const Plan *plan, GLOBAL const Layer *layer, const Placing *placing, const Tile *tile,
                       int n, Blends *blends) {
    real weights[TAPS], factors, across;
    blends->row.all = VECTORS * blend_columns(plan, layer, placing, tile, n, weights, &factors, &across);
    if (TILTED) blends->cosine.all = across;
#pragma unroll
    for (int t = 0; t < TAPS; t++) blends->weights[t].all = factors * weights[t];
}

INLINE index_t column_start(GLOBAL const Plan *plan, const Tile *tile, int n, int chunk) {
    return ((index_t)tile->x.lane[n] * plan->ny + (int)tile->y.lane[n]) * plan->nz + chunk * CHUNK;
}

// Adds a tile's block to the image, or, `backwards`, fills it from the image.
INLINE void exchange(const bool backwards, GLOBAL const Plan *plan, const Tile *tile, int chunk, GLOBAL float *image,
                     GLOBAL real *block) {
    for (int n = 0; n < tile->count; n++) {
        GLOBAL float *here = image + column_start(plan, tile, n, chunk);
        GLOBAL float *later = image + column_start(plan, tile, min(n + AHEAD, tile->count - 1), chunk);
        fetch_early(later + CHUNK - 1);
        for (int v = 0, left = plan->nz - chunk * CHUNK; v < VECTORS; v++, left -= LANES) {
            fetch_early(later + v * LANES);
            if (backwards)
                block[n * VECTORS + v] = load_some(here + v * LANES, left);
            else
                add_some(here + v * LANES, left, block[n * VECTORS + v]);
        }
    }
}

// About where the rows that a tile needs begin, and in `vectors` how many there are.
INLINE int nearest_row(GLOBAL const Plan *plan, GLOBAL const Layer *layer, int index, int *vectors) {
    int tx = tiles_along(plan->nx), ty = tiles_along(plan->ny);
    float half_x = 0.5f * NODE(0, plan->nx) / tx, dx = half_x * (index / ty * 2 + 1) - layer->foot[0];
    float half_y = 0.5f * NODE(1, plan->ny) / ty, dy = half_y * (index % ty * 2 + 1) - layer->foot[1];
    float rho = sqrt(dx * dx + dy * dy) + 1e-3f, reach = (fabs(dx) * half_x + fabs(dy) * half_y) / rho;
    *vectors = (int)(2.0f * reach / plan->row_step + TAPS) * VECTORS;
    return max(0, (int)((rho - reach) / plan->row_step) - layer->first - 1);
}

// Adds the `count` layers that are `listed`, whose slabs are in floats.
INLINE void gather_tile(GLOBAL const Plan *plan, GLOBAL const Layer *layers, const int *listed, int count, int chunk,
                        int index, const Tile *tile, GLOBAL const real *tables, GLOBAL real *block) {
#define LISTED(place) listed[min(place, count - 1)]
    for (int bundle = 0; bundle < count; bundle += BUNDLE) {
        GLOBAL const real *slabs[BUNDLE], *coming[BUNDLE];
        int wanted[BUNDLE];
        Placing placings[BUNDLE];
        real tilts[BUNDLE], rises[BUNDLE];  // what the cosine gains down to the chunk's first vector, and to each next
        for (int b = 0; b < BUNDLE; b++) {
            int next = LISTED(bundle + BUNDLE + b);
            slabs[b] = tables + slab(plan, LISTED(bundle + b), chunk);
            placings[b] = placing_of(plan, layers + LISTED(bundle + b), chunk, bundle + b < count);
            float slope = NODE(2, layers[LISTED(bundle + b)].normal[2]);
            tilts[b] = slope * (RAMP + (float)(chunk * CHUNK)), rises[b] = slope * LANES;
            coming[b] = tables + slab(plan, next, chunk);
            coming[b] += VECTORS * nearest_row(plan, layers + next, index, wanted + b);
        }
        for (int n = 0; n < tile->count; n += LANES) {
            Blends blends[BUNDLE];
            for (int b = 0; b < BUNDLE; b++)
                set_blends(plan, layers + LISTED(bundle + b), placings + b, tile, n, blends + b);
            for (int lane = 0; lane < min(LANES, tile->count - n); lane++) {
                GLOBAL real *column = block + (n + lane) * VECTORS;
                real held[VECTORS];
#pragma unroll
                for (int v = 0; v < VECTORS; v++) held[v] = column[v];
#if TILTED  // unrolled, its blends would wait for their cosines and outnumber the registers
#pragma nounroll
#else
#pragma unroll
#endif
                for (int b = 0; b < BUNDLE; b++) {
                    GLOBAL const real *rows = slabs[b] + (uint)blends[b].row.lane[lane];
                    if (n + lane < wanted[b]) fetch_early(coming[b] + n + lane);
#if TILTED
                    real cosine = tilts[b] + blends[b].cosine.lane[lane];
#pragma unroll
                    for (int v = 0; v < VECTORS; v++, cosine += rises[b]) {
                        real blend = blends[b].weights[0].lane[lane] * rows[v];
#pragma unroll
                        for (int t = 1; t < TAPS; t++) blend += blends[b].weights[t].lane[lane] * rows[t * VECTORS + v];
                        held[v] += cosine * blend;
                    }
#else
#pragma unroll
                    for (int t = 0; t < TAPS; t++)
#pragma unroll
                        for (int v = 0; v < VECTORS; v++)
                            held[v] += blends[b].weights[t].lane[lane] * rows[t * VECTORS + v];
#endif
                }
#pragma unroll
                for (int v = 0; v < VECTORS; v++) column[v] = held[v];
            }
        }
    }
}

#if ROUNDS
// Adds the layers whose slabs are in pairs. Meanwhile it fetches the rows that the next bundle will need.
INLINE void gather_pairs(GLOBAL const Plan *plan, GLOBAL const Layer *layers, int count, int chunk, int index,
                         const Tile *tile, GLOBAL const real *tables, GLOBAL const float *scales, GLOBAL real *block) {
    int next = 0, steps = (tile->count + LANES - 1) / LANES;
    Bundle bundle, later;
    for (next_bundle(scales, 0, count, &next, &bundle); bundle.count; bundle = later) {
        next_bundle(scales, 0, count, &next, &later);
        GLOBAL const whole *slabs[PAIR_BUNDLE];
        Coming coming[PAIR_BUNDLE];
        Placing placings[PAIR_BUNDLE];
        for (int b = 0; b < bundle.count; b++) {
            slabs[b] = (GLOBAL const whole *)tables + slab(plan, bundle.slabs[b], chunk);
            placings[b] = placing_of(plan, layers + bundle.slabs[b], chunk, bundle.gains[b]);
        }
        for (int b = 0; b < later.count; b++) {
            int vectors, row = nearest_row(plan, layers + later.slabs[b], index, &vectors);
            coming[b] = coming_in(tables + slab(plan, later.slabs[b], chunk) + row / 2 * VECTORS,
                                  vectors / 2 + 2 * VECTORS, steps);
        }
        for (int n = 0; n < tile->count; n += LANES) {
            PairBlends blends[PAIR_BUNDLE];
#pragma nounroll
            for (int b = 0; b < bundle.count; b++) {
                real weights[TAPS], factors, across;
                whole row =
                    blend_columns(plan, layers + bundle.slabs[b], placings + b, tile, n, weights, &factors, &across);
                set_pair_blends(row, weights, factors, VECTORS, blends + b);
            }
#pragma nounroll
            for (int lane = 0; lane < min(LANES, tile->count - n); lane++) {
                if (lane < later.count) fetch_some(coming + lane);
                add_pair_blends(&bundle, slabs, blends, lane, VECTORS, block + (n + lane) * VECTORS);
            }
        }
    }
}
#endif

// Each task takes a chunk and tile.
KERNEL void gather_columns(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                           GLOBAL const Layer *restrict layers, GLOBAL const real *restrict tables,
                           GLOBAL const float *restrict scales, GLOBAL real *restrict blocks,
                           GLOBAL float *restrict image) {
    GLOBAL real *block = blocks + thread_index() * TILE * TILE * VECTORS;
    FOR_EACH_TASK(task, tiles(plan) * chunks(plan)) {
        int chunk = task / tiles(plan), index = task % tiles(plan);
        Tile tile;
        list_columns(plan, index, &tile);
        for (int i = 0; i < tile.count * VECTORS; i++) block[i] = 0.0f;
        int listed[MOST_SLABS], in_floats = 0;
        for (int l = 0; l < count; l++)
            if (!ROUNDS || scales[chunk * MOST_SLABS + l] < 0.0f) listed[in_floats++] = l;
        gather_tile(plan, layers, listed, in_floats, chunk, index, &tile, tables, block);
#if ROUNDS
        gather_pairs(plan, layers, count, chunk, index, &tile, tables, scales + chunk * MOST_SLABS, block);
#endif
        exchange(false, plan, &tile, chunk, image, block);
    }
}

INLINE void fetch_visits(GLOBAL const Visits *visits, int k) {
    fetch_early(visits->position.all + k);
    fetch_early(visits->place + k * LANES);
#if WEIGHTING != NONE || TILTED
    fetch_early(visits->across.all + k);
#endif
}

// Each task takes a tile: a counting sort of its columns by row, for each group. All chunks share the result.
KERNEL void sort_columns(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                         GLOBAL const Layer *restrict layers, GLOBAL Visits *restrict visits) {
    FOR_EACH_TASK(index, tiles(plan)) {
        Tile tile;
        TileValues position, across;
        TileIndices rows;
        list_columns(plan, index, &tile);
        int vectors = (tile.count + LANES - 1) / LANES;
        for (int l = 0; l < count; l += layers[l].count) {
            GLOBAL Visits *sorted = visits + (index_t)index * count + l;
            Indices lows = {(whole)INT_MAX}, highs = {(whole)0};
            for (int k = 0; k < vectors; k++) {
                position.all[k] = place_column(plan, layers + l, tile.x.all[k], tile.y.all[k], across.all + k);
                rows.all[k] = to_whole(position.all[k]);
                lows.all = min(lows.all, rows.all[k]), highs.all = max(highs.all, rows.all[k]);
                fetch_visits(sorted, k);
            }
            int low = INT_MAX, high = 0, placed = 0;
            for (int lane = 0; lane < LANES; lane++)
                low = min(low, lows.lane[lane]), high = max(high, highs.lane[lane]);
            sorted->position.all[vectors - 1] = 0.0f;
#if WEIGHTING != NONE || TILTED
            sorted->across.all[vectors - 1] = 0.0f;
#endif
            for (; low <= high; low += BINS) {
                int starts[BINS] = {0};
                for (int n = 0; n < tile.count; n++)
                    if ((uint)(rows.lane[n] - low) < BINS) starts[rows.lane[n] - low]++;
                for (int bin = 0; bin < min(BINS, high - low + 1); bin++) {
                    int size = starts[bin];
                    starts[bin] = placed;
                    placed += size;
                }
                for (int n = 0; n < tile.count; n++) {
                    if ((uint)(rows.lane[n] - low) >= BINS) continue;
                    uint k = starts[rows.lane[n] - low]++;
                    sorted->place[k] = n, sorted->position.lane[k] = position.lane[n];
#if WEIGHTING != NONE || TILTED
                    sorted->across.lane[k] = across.lane[n];
#endif
                }
            }
        }
    }
}

INLINE void spread_tile(GLOBAL const Plan *plan, GLOBAL const Layer *layer, GLOBAL const Visits *visits, int count,
                        int chunk, GLOBAL const real *block, GLOBAL real *rows) {
    TileValues weights[TAPS];
    TileIndices firsts;
    for (int k = 0; k < (count + LANES - 1) / LANES; k++) {
        real own[TAPS], across = 0.0f;
#if WEIGHTING != NONE || TILTED
        across = visits->across.all[k];
#endif
        firsts.all[k] = blend_column(layer, visits->position.all[k], across, own);
#pragma unroll
        for (int t = 0; t < TAPS; t++) weights[t].all[k] = own[t];
    }
    real sums[TAPS][VECTORS];
#pragma unroll
    for (int i = 0; i < TAPS * VECTORS; i++) sums[i / VECTORS][i % VECTORS] = 0.0f;
    index_t n = 0;
    for (int row = firsts.lane[0], last = firsts.lane[count - 1] + TAPS; row < last; row++) {
        fetch_visits(visits + layer->count, n / LANES);
        fetch_visits(visits + layer->count, n / LANES + 1);
#pragma unroll
        for (int v = 0; v < VECTORS; v++) fetch_early(rows + (row + 4) * VECTORS + v);
        for (; n < count && firsts.lane[n] == row; n++) {
            GLOBAL const real *column = block + visits->place[n] * VECTORS;
#pragma unroll
            for (int v = 0; v < VECTORS; v++) {
                real value = column[v];
#if TILTED
                value *=
                    visits->across.lane[n] + NODE(2, layer->normal[2]) * (RAMP + (float)(chunk * CHUNK + v * LANES));
#endif
#pragma unroll
                for (int t = 0; t < TAPS; t++) sums[t][v] += weights[t].lane[n] * value;
            }
        }
#pragma unroll
        for (int v = 0; v < VECTORS; v++) {
            rows[row * VECTORS + v] += sums[0][v];
#pragma unroll
            for (int t = 0; t < TAPS; t++) sums[t][v] = t + 1 < TAPS ? sums[(t + 1) % TAPS][v] : (real)0.0f;
        }
    }
}

// A task owns one chunk of a share of the layers, so it needs no atomics.
KERNEL void spread_columns(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                           GLOBAL const Layer *restrict layers, int share, GLOBAL const Visits *restrict visits,
                           GLOBAL real *restrict tables, GLOBAL real *restrict blocks, GLOBAL float *restrict image) {
    GLOBAL real *block = blocks + thread_index() * TILE * TILE * VECTORS;
    FOR_EACH_TASK(task, chunks(plan) * ((count + share - 1) / share)) {
        int chunk = task % chunks(plan), first = task / chunks(plan) * share, end = min(first + share, count);
        for (int l = first; l < end; l++)  // more than the caches hold, so fetching it first would be wasted
            for (int i = 0; i < layers[l].rows * VECTORS; i++)
                store_uncached((real)0.0f, tables + slab(plan, l, chunk) + i);
        for (int index = 0; index < tiles(plan); index++) {
            Tile tile;
            list_columns(plan, index, &tile);
            exchange(true, plan, &tile, chunk, image, block);
            for (int l = first; l < end; l++)
                spread_tile(plan, layers + l, visits + (index_t)index * count + l - layers[l].index, tile.count, chunk,
                            block, tables + slab(plan, l, chunk));
        }
        for (int l = first; l < end; l++) prefilter(plan, tables + slab(plan, l, chunk), layers[l].rows);
    }
}
