/* Between the modes of simplices and those of their cells, compiled for each number M of modes.

   P[s] takes the cell's modes to those of its simplex s. It is the leading M x M block of a square of
   `width`. Without P, the two are the same. */
#include <math.h>
#include <stdint.h>

typedef double Four __attribute__((vector_size(32), aligned(8)));

static inline void include_one(const double *p, int64_t width, const double *restrict x,
                               double *restrict y) {
  for (int m = 0; m < M; m++) {
    double sum = 0;
    for (int n = 0; n < M; n++) sum += p[m * width + n] * x[n];
    y[m] = sum;
  }
}

/* y[i] = P[s] x[cell_of[s]] for s = simplices[i], or s = i. Each mode has `inner` numbers. */
void include(int64_t count, const int32_t *simplices, const int32_t *cell_of, int64_t width,
             const double *P, int64_t inner, const double *restrict x, double *restrict y) {
  for (int64_t i = 0; i < count; i++, y += M * inner) {
    int64_t s = simplices ? simplices[i] : i;
    const double *p = P + s * width * width, *own = x + cell_of[s] * M * inner;
    if (inner == 1) {
      include_one(p, width, own, y);
      continue;
    }
    for (int m = 0; m < M; m++)
      for (int64_t k = 0; k < inner; k++) {
        double sum = 0;
        for (int n = 0; n < M; n++) sum += p[m * width + n] * own[n * inner + k];
        y[m * inner + k] = sum;
      }
  }
}

/* y[cell_of[s]] += shares[s] transpose(P[s]) x[s] */
void add_to_cells(int64_t count, const int32_t *cell_of, const double *shares, const double *P,
                  int64_t inner, const double *restrict x, double *restrict y) {
  for (int64_t s = 0; s < count; s++, x += M * inner, P += M * M)
    for (int64_t k = 0; k < inner; k++) {
      double sums[M] = {0};
      for (int m = 0; m < M; m++)
#pragma omp simd
        for (int n = 0; n < M; n++) sums[n] += P[m * M + n] * x[m * inner + k];
      for (int n = 0; n < M; n++) y[(cell_of[s] * (int64_t)M + n) * inner + k] += shares[s] * sums[n];
    }
}

/* Widens each cell's range to the field's values at some points. `table` is (mode, point), with a
   multiple of four points. */
void extremes(int64_t count, const int32_t *cell_of, int64_t width, const double *P, int64_t points,
              const double *table, const double *x, double *least, double *most) {
  for (int64_t s = 0; s < count; s++) {
    int64_t cell = cell_of[s];
    double local[M], low = least[cell], high = most[cell];
    const double *own = P ? local : x + cell * M;
    if (P) include_one(P + s * width * width, width, x + cell * M, local);
    for (int64_t q = 0; q < points; q += 4) {
      Four v = {0};
      for (int m = 0; m < M; m++) v += own[m] * *(const Four *)(table + m * points + q);
      /* In this order of the operands, a NaN is passed on. */
      for (int i = 0; i < 4; i++) low = low < v[i] ? low : v[i], high = high > v[i] ? high : v[i];
    }
    least[cell] = low, most[cell] = high;
  }
}
