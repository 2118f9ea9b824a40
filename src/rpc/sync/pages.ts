// The caller's end of a loop over a sync proxy.
import type { Page } from './cursor.js';

/** Read-ahead starts at one item, and doubles up to this. */
const MAX_PAGE_ITEMS = 512;

export interface RemoteCursor {
  take(count: number): Page;
  ready(): Promise<unknown>;
  close(): void;
  closeLater(): Promise<unknown>;
  release(): void;
}

export function* readPages(open: () => RemoteCursor): Generator<unknown, void> {
  const cursor = open();
  let isOpen = true;
  try {
    for (let count = 1; isOpen; count = Math.min(2 * count, MAX_PAGE_ITEMS)) {
      // If `take` throws, the cursor is unreachable or still busy, and closing it would only block again.
      isOpen = false;
      const page = cursor.take(count);
      isOpen = page[0] !== 'done';
      yield* itemsOf(page);
    }
  } finally {
    try {
      if (isOpen) cursor.close();
    } finally {
      cursor.release();
    }
  }
}

/** `for await` waits with the event loop, since this process may be the one that feeds the stream. */
export async function* awaitPages(open: () => RemoteCursor): AsyncGenerator<unknown, void> {
  const cursor = open();
  let isOpen = true;
  try {
    while (isOpen) {
      isOpen = false;
      await cursor.ready();
      const page = cursor.take(1);
      isOpen = page[0] !== 'done';
      yield* itemsOf(page);
    }
  } finally {
    if (isOpen) await cursor.closeLater().finally(cursor.release);
    else cursor.release();
  }
}

function* itemsOf([ending, ...values]: Page): Generator<unknown, void> {
  const failure = ending === 'failed' ? values.splice(-1) : [];
  yield* values;
  if (failure.length > 0) throw failure[0];
}
