/* Bilinear interpolation in a table over temperature (rows) and pressure (columns). */
#include <stdint.h>

static inline double within(double value, double low, double high) {
  value = value < low ? low : value;
  return value > high ? high : value;
}

/* The first row is at the temperature `coldest`, and the first column at no pressure. Outside the
   table, values go on along their slope for the two reaches. A stride of 0 repeats a state. */
void look_up(int64_t count, const double *p, int64_t p_stride, const double *T, int64_t rows,
             int64_t columns, const double *table, double coldest, double kelvin, double pascal,
             double kelvin_reach, double pascal_reach, double *restrict values) {
  const double per_kelvin = 1 / kelvin, per_pascal = 1 / pascal;
  const double down = kelvin_reach / kelvin, along = pascal_reach / pascal;
  enum { BATCH = 64 }; /* finding the places vectorises, but fetching does not */
  for (int64_t first = 0; first < count; first += BATCH) {
    int size = count - first < BATCH ? count - first : BATCH;
    int32_t places[BATCH];
    double s[BATCH], r[BATCH];
    for (int n = 0; n < size; n++) r[n] = p[(first + n) * p_stride];
#pragma omp simd
    for (int n = 0; n < size; n++) {
      double x = (T[first + n] - coldest) * per_kelvin, y = r[n] * per_pascal;
      int32_t i = within(x > 0 ? x : 0, 0, rows - 2), j = within(y > 0 ? y : 0, 0, columns - 2);
      places[n] = i * (int32_t)columns + j;
      s[n] = within(x - i, -down, 1 + down), r[n] = within(y - j, -along, 1 + along);
    }
    for (int n = 0; n < size; n++) {
      const double *a = table + places[n], *b = a + columns;
      double low = a[0] + r[n] * (a[1] - a[0]);
      values[first + n] = low + s[n] * (b[0] + r[n] * (b[1] - b[0]) - low);
    }
  }
}
