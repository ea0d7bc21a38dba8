/* Between values at the N nodes of each simplex and its first N modes, each of WIDTH components.
   `hats` is (mode, node), and a simplex has `modes` in all. */
#include <stdint.h>

void to_modes(int64_t count, const int32_t *nodes, const double *hats, int64_t modes,
              const double *restrict values, double *restrict field) {
  for (int64_t s = 0; s < count; s++, nodes += N, field += modes * WIDTH) {
    double sums[N][WIDTH] = {0};
    for (int n = 0; n < N; n++)
      for (int m = 0; m < N; m++)
        for (int k = 0; k < WIDTH; k++)
          sums[m][k] += hats[m * N + n] * values[nodes[n] * (int64_t)WIDTH + k];
    for (int at = 0; at < N * WIDTH; at++) field[at] = sums[at / WIDTH][at % WIDTH];
    for (int64_t at = N * WIDTH; at < modes * WIDTH; at++) field[at] = 0;
  }
}

/* The transpose, added to the values. */
void add_to_nodes(int64_t count, const int32_t *nodes, const double *hats, int64_t modes,
                  const double *restrict field, double *restrict values) {
  for (int64_t s = 0; s < count; s++, nodes += N, field += modes * WIDTH)
    for (int n = 0; n < N; n++)
      for (int k = 0; k < WIDTH; k++) {
        double sum = 0;
        for (int m = 0; m < N; m++) sum += hats[m * N + n] * field[m * WIDTH + k];
        values[nodes[n] * (int64_t)WIDTH + k] += sum;
      }
}
