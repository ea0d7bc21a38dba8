/* Small array operations that NumPy does slowly. */
#include <stdint.h>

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
