/* The order of elimination in which incomplete LU discards the least fill (Persson and Peraire). */
#include <stdint.h>
#include <stdlib.h>

/* Cell i has the edges starts[i] to starts[i + 1]. Edge e leads to neighbours[e]; out[e] is the
   strength with which the cell depends on that neighbour, and in[e] the other way round. */
typedef struct {
  const int32_t *starts, *neighbours;
  const double *out, *in;
  int32_t *heap, *place; /* -1 for a cell that is eliminated */
  double *fill;
  int64_t size;
} Graph;

static double discarded(const Graph *g, int64_t cell) {
  double sum = 0, ins = 0, outs = 0;
  for (int64_t e = g->starts[cell]; e < g->starts[cell + 1]; e++) {
    if (g->place[g->neighbours[e]] < 0) continue;
    double in = g->in[e] * g->in[e], out = g->out[e] * g->out[e];
    sum += in * outs + out * ins;
    ins += in, outs += out;
  }
  return sum;
}

static int before(const Graph *g, int32_t a, int32_t b) {
  return g->fill[a] < g->fill[b] || (g->fill[a] == g->fill[b] && a < b);
}

static void put(Graph *g, int64_t at, int32_t cell) { g->heap[at] = cell, g->place[cell] = at; }

/* Fill only falls as neighbours go, so a cell only rises in the heap. */
static void rise(Graph *g, int64_t at, int32_t cell) {
  for (; at && before(g, cell, g->heap[(at - 1) / 2]); at = (at - 1) / 2)
    put(g, at, g->heap[(at - 1) / 2]);
  put(g, at, cell);
}

static int32_t pop(Graph *g) {
  int32_t first = g->heap[0], last = g->heap[--g->size];
  int64_t at = 0;
  for (int64_t child; (child = 2 * at + 1) < g->size; at = child) {
    child += child + 1 < g->size && before(g, g->heap[child + 1], g->heap[child]);
    if (!before(g, g->heap[child], last)) break;
    put(g, at, g->heap[child]);
  }
  put(g, at, last);
  g->place[first] = -1;
  return first;
}

void least_discarded(int64_t count, const int32_t *starts, const int32_t *neighbours,
                     const double *out, const double *in, int32_t *heap, int32_t *place,
                     double *fill, int32_t *order) {
  Graph g = {starts, neighbours, out, in, heap, place, fill, count};
  for (int64_t i = 0; i < count; i++) place[i] = 0;
  for (int64_t i = 0; i < count; i++) fill[i] = discarded(&g, i);
  for (int64_t i = 0; i < count; i++) rise(&g, i, i);
  for (int64_t k = 0; k < count; k++) {
    int32_t cell = order[k] = pop(&g);
    for (int64_t e = starts[cell]; e < starts[cell + 1]; e++) {
      int32_t other = neighbours[e];
      if (place[other] < 0) continue;
      double less = discarded(&g, other);
      if (less < fill[other]) fill[other] = less, rise(&g, place[other], other);
    }
  }
}

/* An order in which each pair of neighbours keeps its turn, and so the same factors come out, but
   which follows the cells' own order where it can. A sweep then stays near in the memory. */
void keep_near(int64_t count, const int32_t *starts, const int32_t *neighbours, int32_t *turn,
               int32_t *stack, int32_t *order) {
  for (int64_t first = 0, done = 0; first < count; first++) {
    int64_t depth = 0;
    if (turn[first] >= 0) stack[depth++] = first;
    while (depth) {
      int32_t cell = stack[depth - 1], e = starts[cell];
      while (e < starts[cell + 1] && !(turn[neighbours[e]] >= 0 && turn[neighbours[e]] < turn[cell])) e++;
      if (e < starts[cell + 1]) stack[depth++] = neighbours[e];
      else order[done++] = cell, turn[cell] = -1, depth--;
    }
  }
}
