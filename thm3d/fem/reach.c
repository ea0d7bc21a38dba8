/* Carries values from cell to cell, as far as each cell on the way lets them pass. */
#include <stdint.h>

/* Raises reach[i] to min(reach[j], mask[j]) for each neighbour j, until nothing changes. Each cell
   has `width` columns, which have nothing to do with each other. */
void spread_maxima(int64_t link_count, const int32_t *links, int64_t width, const double *mask,
                   double *reach) {
  for (int changed = 1, backwards = 0; changed; backwards = !backwards) {
    changed = 0;
    for (int64_t n = 0; n < link_count; n++) {
      const int32_t *link = links + 2 * (backwards ? link_count - 1 - n : n);
      for (int64_t k = 0; k < width; k++) {
        int64_t a = link[0] * width + k, b = link[1] * width + k;
        double from_a = reach[a] < mask[a] ? reach[a] : mask[a];
        double from_b = reach[b] < mask[b] ? reach[b] : mask[b];
        if (from_a > reach[b]) reach[b] = from_a, changed = 1;
        if (from_b > reach[a]) reach[a] = from_b, changed = 1;
      }
    }
  }
}
