/* Values that pass from cell to cell. */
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

static double appetite(const double *surplus, const double *size, int64_t giver, int64_t taker) {
  /* The second part lets a surplus cross cells that are full. */
  return (surplus[taker] < 0 ? -surplus[taker] : 0) + 1e-3 * surplus[giver] * size[taker] / size[giver];
}

/* Each owned cell passes its positive surplus to its neighbours, by the room that they have.
   `appetites` and `received` start at zero. */
void pass_surplus(int64_t cell_count, int64_t link_count, const int32_t *links, const double *surplus,
                  const double *size, double *appetites, double *received) {
  for (int pass = 0; pass < 2; pass++)
    for (int64_t n = 0; n < 2 * link_count; n++) {
      int64_t giver = links[n], taker = links[n ^ 1];
      if (giver >= cell_count || !(surplus[giver] > 0)) continue;
      double own = appetite(surplus, size, giver, taker);
      if (!pass)
        appetites[giver] += own;
      else if (own > 0)
        received[taker] += surplus[giver] * (own / appetites[giver]);
    }
}
