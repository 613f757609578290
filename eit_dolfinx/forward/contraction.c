/* Sums of products of the potentials' gradients, for all pairs of potentials at once.
 *
 * contraction.py prepares the arrays and says what they mean. `fields` potentials are padded with
 * zeros to `width`, a multiple of BLOCK. Complex numbers are stored as `parts` = 2 real planes.
 * The pairs are the first `driven` rows of the upper triangle. Gradients and their sums are of the
 * type REAL, which the compiler is given.
 */
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__)
/* Chosen when the library is loaded, so that one cache serves every processor. */
#define FAST __attribute__((target_clones("fma", "default")))
#else
#define FAST
#endif
#define INLINE static inline __attribute__((always_inline))

enum { LANES = 32 / sizeof(REAL), BLOCK = 2 * LANES };
typedef REAL lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* The rows gathered before they are multiplied; they stay in the processor's cache. */
enum { BATCH = 96 };

typedef struct {
    int64_t d, parts, fields, driven, width;
    REAL *work; /* 7 BATCH + 6 width rows of `width` */
} Sizes;

/* sums += leftᵀ right, in the blocks that reach the first `fields` rows of the upper triangle. */
INLINE void multiply(const REAL *left, const REAL *right, int64_t rows, int64_t fields,
                     int64_t width, REAL *sums) {
    for (int64_t i = 0; i < fields; i += 4)
        for (int64_t j = i & -BLOCK; j < width; j += BLOCK) {
            lanes a0 = {0}, a1 = {0}, b0 = {0}, b1 = {0}, c0 = {0}, c1 = {0}, e0 = {0}, e1 = {0};
            const REAL *x = left + i, *y = right + j;
            for (int64_t row = 0; row < rows; row++, x += width, y += width) {
                lanes low = *(const lanes *)y, high = *(const lanes *)(y + LANES);
                a0 += x[0] * low, a1 += x[0] * high;
                b0 += x[1] * low, b1 += x[1] * high;
                c0 += x[2] * low, c1 += x[2] * high;
                e0 += x[3] * low, e1 += x[3] * high;
            }
            lanes *sum = (lanes *)(sums + i * width + j);
            int64_t step = width / LANES;
            sum[0] += a0, sum[1] += a1;
            sum[step] += b0, sum[step + 1] += b1;
            sum[2 * step] += c0, sum[2 * step + 1] += c1;
            sum[3 * step] += e0, sum[3 * step + 1] += e1;
        }
}

/* For each output k: out[k, c] = Σ_entries Gᵀ (g e_cᵀ + e_c gᵀ - t_c I) G over its entries.
 *
 * G (d × fields) are the gradients at the entry's point, g (d) is its direction, and t_c its
 * factor. Without `directions` there is one component c; otherwise up to d.
 * factors: (entries, components, parts). out: (outputs, components, pairs, parts).
 */
static FAST void fast_contract(const Sizes *sizes, const REAL *gradients, int64_t outputs,
                   int64_t components, const int64_t *starts, const int64_t *points,
                   const REAL *directions, const REAL *factors, REAL *out) {
    const int64_t d = sizes->d, parts = sizes->parts, fields = sizes->fields;
    const int64_t width = sizes->width, plane = d * width, vectors = width / LANES;
    const int64_t results = components * parts, driven = sizes->driven;
    REAL *left = sizes->work, *right = left + BATCH * width, *sums = right + 6 * BATCH * width;

    for (int64_t k = 0; k < outputs; k++) {
        for (int64_t r = 0; r < results; r++)
            memset(sums + r * width * width, 0, ((driven + 3) & ~3) * width * sizeof(REAL));
        int64_t rows = 0;
        for (int64_t entry = starts[k]; entry < starts[k + 1]; entry++) {
            const REAL *own = gradients + points[entry] * parts * plane;
            if (entry + 2 < starts[outputs])
                for (int64_t at = 0; at < parts * plane; at += BLOCK)
                    __builtin_prefetch(gradients + points[entry + 2] * parts * plane + at);
            memcpy(left + rows * width, own, parts * plane * sizeof(REAL));
            for (int64_t c = 0; c < components; c++) {
                const REAL *t = factors + (entry * components + c) * parts;
                REAL *real = right + (c * parts * BATCH + rows) * width;
                REAL *imaginary = real + BATCH * width;
                for (int64_t part = 0; part < parts; part++) {
                    const lanes *g = (const lanes *)(own + part * plane);
                    lanes *y = (lanes *)(part ? imaginary : real);
                    if (!directions) {
                        for (int64_t j = 0; j < d * vectors; j++) y[j] = -t[0] * g[j];
                        continue;
                    }
                    const REAL *h = directions + entry * d;
                    for (int64_t j = 0; j < vectors; j++) {
                        lanes along = {0};
                        for (int64_t a = 0; a < d; a++) {
                            lanes slope = g[a * vectors + j];
                            along += h[a] * slope;
                            y[a * vectors + j] = h[a] * g[c * vectors + j] - t[0] * slope;
                        }
                        y[c * vectors + j] += along;
                    }
                }
                /* (X + iX')ᵀ(Y + iY') = [X; X']ᵀ [Y; -Y'] + i [X; X']ᵀ [Y'; Y] */
                for (int64_t j = 0; parts == 2 && j < d * vectors; j++) {
                    lanes y = ((lanes *)real)[j] + t[1] * ((const lanes *)(own + plane))[j];
                    lanes z = ((lanes *)imaginary)[j] - t[1] * ((const lanes *)own)[j];
                    ((lanes *)real)[j] = y, ((lanes *)(real + plane))[j] = -z;
                    ((lanes *)imaginary)[j] = z, ((lanes *)(imaginary + plane))[j] = y;
                }
            }
            rows += parts * d;
            if (rows == BATCH || entry + 1 == starts[k + 1]) {
                for (int64_t r = 0; r < results; r++)
                    multiply(left, right + r * BATCH * width, rows, driven, width,
                             sums + r * width * width);
                rows = 0;
            }
        }
        for (int64_t c = 0; c < components; c++)
            for (int64_t i = 0; i < driven; i++)
                for (int64_t j = i; j < fields; j++)
                    for (int64_t part = 0; part < parts; part++)
                        *out++ = sums[((c * parts + part) * width + i) * width + j];
    }
}

/* gradients[point] = scale[point] × the potentials' gradients, (points, parts, d, width).
 *
 * slopes: (points of a cell, d, nodes of a cell), on the reference cell.
 * inverses: (d, d, points), the derivative of each reference coordinate by each physical one.
 * scales: (points, parts). potentials: (nodes, parts, width). Their differences are taken in
 * double precision.
 */
static FAST void fast_differentiate(const Sizes *sizes, int64_t cell_count, int64_t per_cell, int64_t nodes,
                        const int32_t *cells, const double *slopes, const double *inverses,
                        const double *scales, const double *potentials, REAL *gradients) {
    const int64_t d = sizes->d, parts = sizes->parts, quads = sizes->width / 4;
    const int64_t total = cell_count * per_cell;
    for (int64_t point = 0; point < total; point++) {
        const int32_t *own = cells + point / per_cell * nodes;
        const double *reference = slopes + point % per_cell * d * nodes;
        const double *scale = scales + point * parts;
        REAL *g = gradients + point * parts * d * sizes->width;
        for (int64_t a = 0; a < d; a++) {
            double basis[10] = {0};
            for (int64_t r = 0; r < d; r++)
                for (int64_t n = 0; n < nodes; n++)
                    basis[n] += inverses[(r * d + a) * total + point] * reference[r * nodes + n];
            for (int64_t j = 0; j < quads; j++) {
                four x = {0}, y = {0};
                for (int64_t n = 0; n < nodes; n++) {
                    const four *u = (const four *)potentials + own[n] * parts * quads + j;
                    x += basis[n] * u[0];
                    if (parts == 2) y += basis[n] * u[quads];
                }
                four real = parts == 2 ? scale[0] * x - scale[1] * y : scale[0] * x;
                for (int64_t k = 0; k < 4; k++) g[4 * (a * quads + j) + k] = real[k];
                for (int64_t k = 0; parts == 2 && k < 4; k++)
                    g[4 * ((d + a) * quads + j) + k] = scale[0] * y[k] + scale[1] * x[k];
            }
        }
    }
}

/* Some versions of clang export no plain name for a function that has clones. */
void contract(const Sizes *sizes, const REAL *gradients, int64_t outputs, int64_t components,
              const int64_t *starts, const int64_t *points, const REAL *directions,
              const REAL *factors, REAL *out) {
    fast_contract(sizes, gradients, outputs, components, starts, points, directions, factors, out);
}

void differentiate(const Sizes *sizes, int64_t cell_count, int64_t per_cell, int64_t nodes,
                   const int32_t *cells, const double *slopes, const double *inverses,
                   const double *scales, const double *potentials, REAL *gradients) {
    fast_differentiate(sizes, cell_count, per_cell, nodes, cells, slopes, inverses, scales,
                       potentials, gradients);
}
