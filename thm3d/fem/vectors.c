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

/* y[i] = factors[i] x[i] */
void scale_rows(int64_t count, int64_t width, const double *factors, const double *restrict x,
                double *restrict y) {
  if (width % 4 == 0) {
    for (int64_t i = 0; i < count; i++)
      for (int64_t at = i * width; at < (i + 1) * width; at += 4)
        for (int k = 0; k < 4; k++) y[at + k] = factors[i] * x[at + k];
    return;
  }
  for (int64_t i = 0; i < count; i++)
    for (int64_t k = 0; k < width; k++) y[i * width + k] = factors[i] * x[i * width + k];
}

/* The sum of weights[i] |x[i]|^2 */
void weighted_square(int64_t count, int64_t width, const double *weights, const double *x,
                     double *sum) {
  double sums[4] = {0};
  for (int64_t i = 0; i < count; i++, x += width) {
    int64_t at = 0;
    for (; at + 4 <= width; at += 4)
      for (int k = 0; k < 4; k++) sums[k] += weights[i] * x[at + k] * x[at + k];
    for (; at < width; at++) sums[0] += weights[i] * x[at] * x[at];
  }
  *sum = sums[0] + sums[1] + sums[2] + sums[3];
}
