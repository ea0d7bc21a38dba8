/* Sparse matrices of dense R x C blocks, compiled for each R, C and type REAL.

   A link joins cells i < j, and holds upper = A[i, j] and lower = A[j, i]. A symmetric matrix has
   no lower blocks. Cells from `owned` on are ghosts. Vectors are always double. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define SIZE ((int64_t)R * C)
#define INLINE static inline __attribute__((always_inline))

/* Compilers vectorise sums along short rows poorly, so rows are taken four numbers at a time. */
typedef double Four __attribute__((vector_size(32), aligned(8)));
#define FOUR(a) ((Four){(a)[0], (a)[1], (a)[2], (a)[3]})

/* Of `rows` rows, which are four at most. */
INLINE void add_rows(int rows, const REAL *restrict a, double scale, const double *restrict x,
                     double *restrict y) {
  Four s[4] = {{0}};
  for (int c = 0; c + 4 <= C; c += 4)
    for (int k = 0; k < rows; k++) s[k] += FOUR(a + k * C + c) * FOUR(x + c);
  Four low = (Four){s[0][0], s[1][0], s[0][2], s[1][2]} + (Four){s[0][1], s[1][1], s[0][3], s[1][3]};
  Four high = (Four){s[2][0], s[3][0], s[2][2], s[3][2]} + (Four){s[2][1], s[3][1], s[2][3], s[3][3]};
  Four sum = (Four){low[0], low[1], high[0], high[1]} + (Four){low[2], low[3], high[2], high[3]};
  for (int c = C - C % 4; c < C; c++)
    sum += x[c] * (Four){a[c], rows > 1 ? a[C + c] : 0, rows > 2 ? a[2 * C + c] : 0, rows > 3 ? a[3 * C + c] : 0};
  if (rows == 4) *(Four *)y += scale * sum;
  else
    for (int k = 0; k < rows; k++) y[k] += scale * sum[k];
}

INLINE void add_product(const REAL *restrict a, double scale, const double *restrict x,
                        double *restrict y) {
  int r = 0;
  for (; r + 4 <= R; r += 4) add_rows(4, a + r * C, scale, x, y + r);
  if (R % 4) add_rows(R % 4, a + r * C, scale, x, y + r);
}

/* Memory is the limit, and the processor does not look far enough ahead by itself. */
INLINE void fetch(const REAL *block) {
  if (SIZE <= 1024)
    for (int64_t at = 0; at < SIZE; at += 64 / sizeof(REAL)) __builtin_prefetch(block + at);
}
#define AHEAD (1 + 4096 / (SIZE * (int64_t)sizeof(REAL)))

INLINE void add_transposed(const REAL *restrict a, double scale, const double *restrict x,
                           double *restrict y) {
  Four sum[C / 4 + 1] = {{0}};
  double rest[4] = {0};
  for (int r = 0; r < R; r++) {
    for (int c = 0; c < C / 4; c++) sum[c] += FOUR(a + r * C + 4 * c) * x[r];
    for (int c = 0; c < C % 4; c++) rest[c] += a[r * C + C - C % 4 + c] * x[r];
  }
  for (int c = 0; c < C / 4; c++) *(Four *)(y + 4 * c) += scale * sum[c];
  for (int c = 0; c < C % 4; c++) y[C - C % 4 + c] += scale * rest[c];
}

void add_cell_tensors(int64_t count, const int32_t *cells, const double *tensors, REAL *diagonal) {
  for (int64_t e = 0; e < count; e++)
    for (int64_t at = 0; at < SIZE; at++) diagonal[cells[e] * SIZE + at] += tensors[e * SIZE + at];
}

/* y += scale A x */
void multiply(int64_t owned, int64_t link_count, const int32_t *links, const REAL *diagonal,
              const REAL *upper, const REAL *lower, double scale, const double *x,
              const double *ghosts, double *y) {
  for (int64_t i = 0, link = 0; i < owned; i++) {
    fetch(diagonal + (i + AHEAD) * SIZE);
    add_product(diagonal + i * SIZE, scale, x + i * C, y + i * R);
    for (; link < link_count && links[2 * link] == i; link++) {
      fetch(upper + (link + AHEAD) * SIZE);
      if (lower) fetch(lower + (link + AHEAD) * SIZE);
      int64_t j = links[2 * link + 1];
      add_product(upper + link * SIZE, scale, j < owned ? x + j * C : ghosts + (j - owned) * C,
                  y + i * R);
      if (j >= owned) continue;
      if (lower) add_product(lower + link * SIZE, scale, x + i * C, y + j * R);
      else add_transposed(upper + link * SIZE, scale, x + i * C, y + j * R);
    }
  }
}

/* y += scale transpose(A) x, for a matrix with lower blocks */
void multiply_transposed(int64_t owned, int64_t link_count, const int32_t *links,
                         const REAL *diagonal, const REAL *upper, const REAL *lower, double scale,
                         const double *x, const double *ghosts, double *y) {
  for (int64_t i = 0, link = 0; i < owned; i++) {
    fetch(diagonal + (i + AHEAD) * SIZE);
    add_transposed(diagonal + i * SIZE, scale, x + i * R, y + i * C);
    for (; link < link_count && links[2 * link] == i; link++) {
      fetch(upper + (link + AHEAD) * SIZE);
      fetch(lower + (link + AHEAD) * SIZE);
      int64_t j = links[2 * link + 1];
      add_transposed(lower + link * SIZE, scale, j < owned ? x + j * R : ghosts + (j - owned) * R,
                     y + i * C);
      if (j < owned) add_transposed(upper + link * SIZE, scale, x + i * R, y + j * C);
    }
  }
}

#if R == C
/* Incomplete LU that changes only the diagonal blocks, so that it stores only their inverses.

   Step k eliminates cell order[k]. Its neighbours are the edges starts[2k] to starts[2k + 1],
   which come earlier, and from there to starts[2k + 2], which come later. An edge is a pair
   (neighbour, link). */

/* Entry (r, c) of A[i, j]. */
INLINE double entry(const REAL *upper, const REAL *lower, int64_t link, int i_is_lower, int r,
                    int c) {
  if (i_is_lower) return upper[link * SIZE + r * C + c];
  return lower ? lower[link * SIZE + r * C + c] : upper[link * SIZE + c * C + r];
}

/* y -= A[i, j] x */
INLINE void subtract(const REAL *upper, const REAL *lower, int64_t link, int i_is_lower,
                     const double *x, double *y) {
  if (i_is_lower) add_product(upper + link * SIZE, -1, x, y);
  else if (lower) add_product(lower + link * SIZE, -1, x, y);
  else add_transposed(upper + link * SIZE, -1, x, y);
}

/* c += scale a b */
INLINE void add_matrix_product(double scale, const double *restrict a, const double *restrict b,
                               double *restrict c) {
  for (int r = 0; r < R; r++)
    for (int k = 0; k < R; k++)
#pragma omp simd
      for (int m = 0; m < R; m++) c[r * R + m] += scale * a[r * R + k] * b[k * R + m];
}

/* Gauss-Jordan in place. Returns whether every pivot was safely positive. */
static int invert(double *a, const REAL *original) {
  int positive = 1;
  for (int k = 0; k < R; k++) {
    double row[R], pivot = a[k * R + k];
    positive &= pivot > 1e-13 * fabs(original[k * R + k]);
    a[k * R + k] = 1;
    for (int c = 0; c < R; c++) row[c] = a[k * R + c] / pivot;
    for (int r = 0; r < R; r++) {
      double factor = a[r * R + k];
      a[r * R + k] = 0;
#pragma omp simd
      for (int c = 0; c < R; c++) a[r * R + c] -= factor * row[c];
    }
    for (int c = 0; c < R; c++) a[k * R + c] = row[c];
  }
  return positive;
}

void factorise(int64_t owned, const int32_t *order, const int32_t *starts, const int32_t *edges,
               const REAL *diagonal, const REAL *upper, const REAL *lower, const double *shifts,
               int64_t eliminate, double *work, REAL *pivots) {
  double *block = work, *left = work + SIZE, *right = left + SIZE, *partial = right + SIZE;
  for (int64_t k = 0; k < owned; k++) {
    int64_t i = order[k];
    /* If elimination breaks down, the second attempt keeps the block as it is. */
    for (int attempt = !eliminate; attempt < 2; attempt++) {
      for (int64_t e = 0; e < SIZE; e++) block[e] = diagonal[i * SIZE + e];
      for (int r = 0; r < R; r++) block[r * R + r] += shifts[i];
      for (int64_t edge = starts[2 * k]; !attempt && edge < starts[2 * k + 1]; edge++) {
        int64_t j = edges[2 * edge], link = edges[2 * edge + 1];
        for (int r = 0; r < R; r++)
          for (int c = 0; c < R; c++) {
            left[r * R + c] = pivots[j * SIZE + r * R + c];
            right[r * R + c] = entry(upper, lower, link, j < i, r, c);
            partial[r * R + c] = 0;
          }
        add_matrix_product(1, left, right, partial);
        for (int r = 0; r < R; r++)
          for (int c = 0; c < R; c++) left[r * R + c] = entry(upper, lower, link, i < j, r, c);
        add_matrix_product(-1, left, partial, block);
      }
      if (invert(block, diagonal + i * SIZE)) break;
    }
    for (int64_t e = 0; e < SIZE; e++) pivots[i * SIZE + e] = block[e];
  }
}

/* Fetch what step k of a sweep will read. */
INLINE void fetch_step(int64_t k, int64_t owned, int forward, const int32_t *order,
                       const int32_t *starts, const int32_t *edges, const REAL *upper,
                       const REAL *lower, const REAL *pivots) {
  if (k < 0 || k >= owned) return;
  fetch(pivots + order[k] * SIZE);
  for (int64_t edge = starts[2 * k + 1]; edge < starts[2 * k + 2]; edge++) {
    int is_lower = lower && (edges[2 * edge] > order[k]) == forward;
    fetch((is_lower ? lower : upper) + edges[2 * edge + 1] * SIZE);
  }
}

/* x becomes the approximate inverse applied to x. */
void sweep(int64_t owned, const int32_t *order, const int32_t *starts, const int32_t *edges,
           const REAL *upper, const REAL *lower, const REAL *pivots, double *x) {
  for (int64_t k = 0; k < owned; k++) {
    int64_t i = order[k];
    double z[R] = {0};
    fetch_step(k + 1 + AHEAD / 3, owned, 1, order, starts, edges, upper, lower, pivots);
    add_product(pivots + i * SIZE, 1, x + i * R, z);
    for (int64_t edge = starts[2 * k + 1]; edge < starts[2 * k + 2]; edge++) {
      int64_t j = edges[2 * edge];
      subtract(upper, lower, edges[2 * edge + 1], j < i, z, x + j * R);
    }
    for (int r = 0; r < R; r++) x[i * R + r] = z[r];
  }
  for (int64_t k = owned - 1; k >= 0; k--) {
    int64_t i = order[k];
    double z[R] = {0};
    fetch_step(k - 1 - AHEAD / 3, owned, 0, order, starts, edges, upper, lower, pivots);
    for (int64_t edge = starts[2 * k + 1]; edge < starts[2 * k + 2]; edge++) {
      int64_t j = edges[2 * edge];
      subtract(upper, lower, edges[2 * edge + 1], i < j, x + j * R, z);
    }
    add_product(pivots + i * SIZE, 1, z, x + i * R);
  }
}
#endif
