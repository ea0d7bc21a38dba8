/* Loops that call FFCx's kernels, and small array operations that NumPy does slowly. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef void (*Kernel)(double *, const double *, const double *, const double *, const int *,
                       const uint8_t *, void *);

enum { BY_SIMPLEX, BY_CELL, BY_FACET };

typedef struct {
  int64_t address, width, stride, side_stride, indexed;
} Coefficient;

/* The element tensors of entities first to first + count, each with one or two sides. */
void integrate(Kernel kernel, int64_t first, int64_t count, int64_t sides, int64_t corners,
               const int32_t *simplices, const int32_t *local_facets, const int32_t *nodes,
               const double *points, const int32_t *cell_of, int64_t coefficient_count,
               const Coefficient *coefficients, int64_t size, double *tensors) {
  int64_t packed = 1;
  for (int64_t c = 0; c < coefficient_count; c++) packed += sides * coefficients[c].width;
  double w[packed], x[24];
  /* Corners are sorted, so that no facet needs its quadrature permuted. */
  const uint8_t permutations[2] = {0, 0};
  for (int64_t e = first; e < first + count; e++) {
    int64_t simplex[2];
    for (int s = 0; s < sides; s++) simplex[s] = simplices ? simplices[e * sides + s] : e;
    /* Measured from one corner, map coordinates lose no digits. */
    const double *origin = points + 3 * (int64_t)nodes[simplex[0] * corners];
    for (int s = 0; s < sides; s++)
      for (int c = 0; c < corners; c++)
        for (int a = 0; a < 3; a++)
          x[3 * (s * corners + c) + a] =
              points[3 * (int64_t)nodes[simplex[s] * corners + c] + a] - origin[a];
    double *next = w;
    for (const Coefficient *c = coefficients; c < coefficients + coefficient_count; c++)
      for (int s = 0; s < sides; s++) {
        int64_t row = c->indexed == BY_FACET  ? e
                      : c->indexed == BY_CELL ? cell_of[simplex[s]]
                                              : simplex[s];
        const double *from = (const double *)c->address + row * c->stride + s * c->side_stride;
        for (int64_t i = 0; i < c->width; i++) *next++ = from[i];
      }
    double *tensor = tensors + (e - first) * size;
    memset(tensor, 0, size * sizeof(double));
    kernel(tensor, w, NULL, x, local_facets ? local_facets + e * sides : NULL, permutations, NULL);
  }
}

/* y[rows[i]] += x[i], for the rows that y has. */
void add_rows(int64_t count, int64_t width, const int32_t *rows, int64_t limit, const double *x,
              double *y) {
  for (int64_t i = 0; i < count; i++)
    if (rows[i] < limit)
      for (int64_t k = 0; k < width; k++) y[rows[i] * width + k] += x[i * width + k];
}

/* y[i] += scale factors[i] x[i], in the modes that both have. */
void add_scaled(int64_t count, int64_t x_width, int64_t y_width, double scale,
                const double *factors, const double *restrict x, double *restrict y) {
  if (x_width == 4 && y_width == 4) {
    for (int64_t i = 0; i < count; i++)
      for (int k = 0; k < 4; k++) y[4 * i + k] += scale * factors[i] * x[4 * i + k];
    return;
  }
  int64_t width = x_width < y_width ? x_width : y_width;
  for (int64_t i = 0; i < count; i++)
    for (int64_t k = 0; k < width; k++)
      y[i * y_width + k] += scale * factors[i] * x[i * x_width + k];
}
