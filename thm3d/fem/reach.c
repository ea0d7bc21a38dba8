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

/* Each of the `givers`, which are owned, passes its surplus to its neighbours, by the room that they
   have. Those of cell i are neighbours[starts[i]] up to neighbours[starts[i + 1]]. */
void pass_surplus(int64_t count, const int64_t *givers, const int64_t *starts,
                  const int32_t *neighbours, const double *surplus, const double *size,
                  double *received) {
  for (const int64_t *giver = givers; giver < givers + count; giver++) {
    const int32_t *first = neighbours + starts[*giver], *last = neighbours + starts[*giver + 1];
    double whole = 0;
    for (const int32_t *n = first; n < last; n++) whole += appetite(surplus, size, *giver, *n);
    if (!(whole > 0)) continue;
    received[*giver] -= surplus[*giver];
    for (const int32_t *n = first; n < last; n++)
      received[*n] += surplus[*giver] * (appetite(surplus, size, *giver, *n) / whole);
  }
}
