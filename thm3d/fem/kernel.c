/* Integrates one form over simplices or their facets. fem/codegen.py puts the sizes and the tables
   before this, and the function `element` after it.

   A test function has ROWS modes of ROW_WIDTH components, and a trial function COLUMNS modes of
   COLUMN_WIDTH. Tables are by_mode[facet][slope][mode][point] and by_point[facet][slope][point][mode],
   where slope 0 is the value. Points and modes are taken four at a time. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOURS(n) (((n) + 3) / 4)
#define MODES (4 * FOURS(ROWS > COLUMNS ? ROWS : COLUMNS))
#define WIDE (4 * FOURS(RANK == 2 ? COLUMNS : ROWS))

typedef double Four __attribute__((vector_size(32), aligned(8)));
#define ZERO ((Four){0})
#define FOUR(pointer) (*(Four *)(pointer))
#define EACH(value) Four r; for (int i = 0; i < 4; i++) r[i] = value; return r
INLINE double least(double a, double b) { return a > b ? b : a; }
INLINE double most(double a, double b) { return a < b ? b : a; }
INLINE Four fabs4(Four a) { EACH(fabs(a[i])); }
INLINE Four least4(Four a, Four b) { EACH(least(a[i], b[i])); }
INLINE Four most4(Four a, Four b) { EACH(most(a[i], b[i])); }

enum { BY_SIMPLEX, BY_CELL, BY_FACET };
typedef struct {
  int64_t address, stride, side_stride, indexed;
} Coefficient;

typedef struct {
  const double *data[INPUTS + 1][SIDES];
  int facet[SIDES];
  double inverse[SIDES][D][D], normal[D], measure;
} Entity;

/* Where the tensor goes, by the sides of its test and trial function. */
typedef struct {
  REAL *block[SIDES][SIDES];
  int64_t stride;
  int restricts;
} Target;

typedef struct {
  double factors[FACTORS + 1][4 * FOURS(POINTS)];
  double shapes[SHAPES + 1][POINTS][MODES]; /* combinations of the modes and their slopes */
  double inclusion[SIDES][MODES][MODES];    /* from a polytope's modes to its simplex's */
  double sum[MODES][MODES], half[MODES][MODES];
} Work;

INLINE Four at_points(const double *field, int width, int modes, int facet, int slope, int four) {
  Four sum = ZERO;
  for (int m = slope > 0; m < modes; m++)
    sum += field[m * width] * FOUR(by_mode[facet][slope][m] + 4 * four);
  return sum;
}

INLINE double at_any_point(const double *field, int width, int modes, int facet, int slope) {
  double sum = 0;
  for (int m = slope > 0; m < modes; m++) sum += field[m * width] * by_mode[0][slope][m][0];
  return sum;
}

INLINE void rows_of_product(int rows, int depth, const double *a, int along, int down,
                            const double *b, double *c, int adds) {
  Four sum[4][WIDE / 4];
  for (int r = 0; r < rows; r++)
    for (int m = 0; m < WIDE / 4; m++) sum[r][m] = adds ? FOUR(c + r * MODES + 4 * m) : ZERO;
  for (int k = 0; k < depth; k++)
    for (int r = 0; r < rows; r++)
      for (int m = 0; m < WIDE / 4; m++)
        sum[r][m] += a[r * down + k * along] * FOUR(b + k * MODES + 4 * m);
  for (int r = 0; r < rows; r++)
    for (int m = 0; m < WIDE / 4; m++) FOUR(c + r * MODES + 4 * m) = sum[r][m];
}

/* c = a b, or c += a b, where a has ROWS rows. */
INLINE void product(int depth, const double *a, int along, int down, const double *b, double *c,
                    int adds) {
  int r = 0;
  for (; r + 4 <= ROWS; r += 4)
    rows_of_product(4, depth, a + r * down, along, down, b, c + r * MODES, adds);
  if (ROWS % 4) rows_of_product(ROWS % 4, depth, a + r * down, along, down, b, c + r * MODES, adds);
}

/* Component i of the test function on side a, with component j of the trial function on side b.
   `pairs` are the numbers of the shapes whose products make it up. */
MAY_INLINE void add_matrix(const Target *to, Work *restrict work, int a, int i, int b, int j,
                           int count, const int *pairs) {
  REAL *restrict block = to->block[a][b];
  if (!block) return;
  double *sum = work->sum[0];
  for (int t = 0; t < count; t++)
    product(POINTS, work->shapes[pairs[2 * t]][0], MODES, 1, work->shapes[pairs[2 * t + 1]][0], sum, t);
  if (to->restricts) {
    product(COLUMNS, sum, 1, MODES, work->inclusion[b][0], work->half[0], 0);
    product(ROWS, work->inclusion[a][0], MODES, 1, work->half[0], sum, 0);
  }
  for (int r = 0; r < ROWS; r++) {
    REAL *restrict row = block + (r * ROW_WIDTH + i) * to->stride + j;
#pragma omp simd
    for (int c = 0; c < COLUMNS; c++) row[c * COLUMN_WIDTH] += sum[r * MODES + c];
  }
}

INLINE void add_vector(const Target *to, Work *restrict work, int a, int i, int shape) {
  REAL *restrict block = to->block[a][0];
  if (!block) return;
  Four sum[WIDE / 4] = {0}, own[WIDE / 4] = {0};
  for (int q = 0; q < POINTS; q++)
    for (int m = 0; m < WIDE / 4; m++) sum[m] += FOUR(work->shapes[shape][q] + 4 * m);
  for (int k = 0; to->restricts && k < ROWS; k++)
    for (int m = 0; m < WIDE / 4; m++)
      own[m] += sum[k / 4][k % 4] * FOUR(work->inclusion[a][k] + 4 * m);
  for (int r = 0; r < ROWS; r++)
    block[r * ROW_WIDTH + i] += to->restricts ? own[r / 4][r % 4] : sum[r / 4][r % 4];
}

INLINE void element(const Entity *restrict e, const Target *restrict to, Work *restrict work);

/* The gradients of the reference coordinates. Returns the simplex's volume. */
INLINE double invert(const double *points, const int32_t *nodes, double inverse[D][D]) {
  double edge[D][D];
  for (int c = 0; c < D; c++)
    for (int a = 0; a < D; a++)
      edge[c][a] = points[3 * (int64_t)nodes[c + 1] + a] - points[3 * (int64_t)nodes[0] + a];
  for (int c = 0; c < D; c++)
    for (int a = 0; a < D; a++)
#if D == 2
      inverse[c][a] = (c == a ? 1 : -1) * edge[1 - c][1 - a];
#else
      inverse[c][a] = edge[(c + 1) % 3][(a + 1) % 3] * edge[(c + 2) % 3][(a + 2) % 3] -
                      edge[(c + 1) % 3][(a + 2) % 3] * edge[(c + 2) % 3][(a + 1) % 3];
#endif
  double determinant = 0;
  for (int a = 0; a < D; a++) determinant += edge[0][a] * inverse[0][a];
  double scale = 1 / determinant;
  for (int c = 0; c < D; c++)
    for (int a = 0; a < D; a++) inverse[c][a] *= scale;
  return fabs(determinant) * (D == 2 ? 0.5 : 1. / 6);
}

/* A facet is numbered like the corner opposite. Its own edges give its normal the most digits. */
INLINE void measure_facet(const double *points, const int32_t *nodes, Entity *e) {
  const double *x[D + 1];
  for (int c = 0; c < D; c++) x[c] = points + 3 * (int64_t)nodes[c + (c >= e->facet[0])];
  x[D] = points + 3 * (int64_t)nodes[e->facet[0]];
  double square = 0, outward = 0;
  for (int a = 0; a < D; a++) {
#if D == 2
    e->normal[a] = (a ? -1 : 1) * (x[1][1 - a] - x[0][1 - a]);
#else
    int b = (a + 1) % 3, c = (a + 2) % 3;
    e->normal[a] = ((x[1][b] - x[0][b]) * (x[2][c] - x[0][c]) - (x[1][c] - x[0][c]) * (x[2][b] - x[0][b])) / 2;
#endif
    square += e->normal[a] * e->normal[a];
    outward += e->normal[a] * (x[0][a] - x[D][a]);
  }
  e->measure = sqrt(square);
  double scale = copysign(1 / e->measure, outward);
  for (int a = 0; a < D; a++) e->normal[a] *= scale;
}

/* Entities first to last add to the blocks of their `owned` cells and links. If `owned` is
   negative, each has a tensor of its own in `diagonal`. */
void integrate(int64_t first, int64_t last, const int32_t *simplices, const int32_t *local_facets,
               const int32_t *nodes, const double *points, const int32_t *cell_of,
               const Coefficient *coefficients, const double *inclusion, int64_t modes,
               int64_t owned, const int32_t *link_of, REAL *diagonal, REAL *upper, REAL *lower) {
  const int64_t height = ROWS * ROW_WIDTH, width = COLUMNS * COLUMN_WIDTH, size = height * width;
  const int64_t across = RANK == 2 ? SIDES : 1, down = RANK ? SIDES : 1;
  Work *work = aligned_alloc(64, (sizeof(Work) + 63) / 64 * 64);
  memset(work->inclusion, 0, sizeof work->inclusion);
  for (int64_t n = first; n < last; n++) {
    Entity e;
    Target to = {.stride = owned < 0 ? across * width : width, .restricts = inclusion != NULL};
    for (int s = 0; s < SIDES; s++) {
      int64_t simplex = ON_FACETS ? simplices[n * SIDES + s] : n, cell = cell_of[simplex];
      e.facet[s] = ON_FACETS ? local_facets[n * SIDES + s] : 0;
      double volume = invert(points, nodes + simplex * (D + 1), e.inverse[s]);
      if (!ON_FACETS) e.measure = volume;
      else if (!s) measure_facet(points, nodes + simplex * (D + 1), &e);
      for (int i = 0; i < INPUTS; i++) {
        const Coefficient *c = coefficients + i;
        int64_t row = c->indexed == BY_FACET ? n : c->indexed == BY_CELL ? cell : simplex;
        e.data[i][s] = (const double *)c->address + row * c->stride + s * c->side_stride;
      }
      for (int r = 0; inclusion && r < (ROWS > COLUMNS ? ROWS : COLUMNS); r++)
        memcpy(work->inclusion[s][r], inclusion + (simplex * modes + r) * modes,
               (ROWS > COLUMNS ? ROWS : COLUMNS) * sizeof(double));
      if (owned < 0)
        for (int t = 0; t < across; t++)
          to.block[s][t] = diagonal + ((n - first) * down + s) * across * size + t * width;
      else if (cell < owned)
        to.block[s][RANK == 2 ? s : 0] = diagonal + cell * size;
    }
#if SIDES == 2 && RANK == 2
    if (owned >= 0) {
      to.block[0][1] = upper + link_of[n] * size;
      to.block[1][0] = lower ? lower + link_of[n] * size : NULL;
    }
#endif
    element(&e, &to, work);
  }
  free(work);
}
