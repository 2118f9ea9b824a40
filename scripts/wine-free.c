// Preloaded into Wine's server, to delay the reuse of small blocks of memory.
// The server of Wine 8 can signal an object just after it has freed it. That does no harm while the memory is untouched,
// and crashes the server once it has been reused. Running the server with MALLOC_PERTURB_=165 and
// GLIBC_TUNABLES=glibc.malloc.tcache_count=0 shows within a few runs of test/worker/restart.test.js whether this is still needed.
#include <malloc.h>

enum { LARGEST_HELD = 512, HELD_COUNT = 1 << 18 };

void __libc_free(void *block);

// The server has one thread, so this needs no lock.
void free(void *block) {
  static void *held[HELD_COUNT];
  static unsigned oldest;
  if (block && malloc_usable_size(block) <= LARGEST_HELD) {
    __libc_free(held[oldest]);
    held[oldest] = block;
    oldest = (oldest + 1) % HELD_COUNT;
  } else {
    __libc_free(block);
  }
}
