/* Between the modes of simplices and those of their polytopes, compiled for each number M of modes.

   P[s] takes the polytope's modes to those of its simplex s. It is the leading M x M block of a
   square of `width`. */
#include <stdint.h>

/* y[i] = P[s] x[cell_of[s]] for s = simplices[i], where each mode has `inner` numbers. */
void include(int64_t count, const int32_t *simplices, const int32_t *cell_of, int64_t width,
             const double *P, int64_t inner, const double *restrict x, double *restrict y) {
  for (int64_t i = 0; i < count; i++, y += M * inner) {
    const double *p = P + simplices[i] * width * width, *own = x + cell_of[simplices[i]] * M * inner;
    for (int m = 0; m < M; m++) {
      if (inner == 1) {
        double sum = 0;
        for (int n = 0; n < M; n++) sum += p[m * width + n] * own[n];
        y[m] = sum;
        continue;
      }
      for (int64_t k = 0; k < inner; k++) {
        double sum = 0;
        for (int n = 0; n < M; n++) sum += p[m * width + n] * own[n * inner + k];
        y[m * inner + k] = sum;
      }
    }
  }
}

/* x and y are (entity, outer, side, mode, inner). y = transpose(P) x along the modes, with the P of
   each entity's simplex on that side. */
void restrict_modes(int64_t count, int64_t sides, const int32_t *simplices, int64_t width,
                    const double *P, int64_t outer, int64_t inner, const double *restrict x,
                    double *restrict y) {
  for (int64_t e = 0; e < count; e++)
    for (int64_t o = 0; o < outer; o++)
      for (int64_t s = 0; s < sides; s++, x += M * inner, y += M * inner) {
        const double *p = P + simplices[e * sides + s] * width * width;
        if (inner == 1) {
          double sums[M] = {0};
          for (int m = 0; m < M; m++)
#pragma omp simd
            for (int n = 0; n < M; n++) sums[n] += p[m * width + n] * x[m];
          for (int n = 0; n < M; n++) y[n] = sums[n];
          continue;
        }
        for (int n = 0; n < M; n++)
#pragma omp simd
          for (int64_t k = 0; k < inner; k++) {
            double sum = 0;
            for (int m = 0; m < M; m++) sum += p[m * width + n] * x[m * inner + k];
            y[n * inner + k] = sum;
          }
      }
}
