// No proxy trap sees a write to a buffer. So a buffer that was read from a sync proxy's field is compared with a
// snapshot before the worker runs again.
import { messageOf } from '../../base/errors.js';
import { nextTick } from '../../base/time.js';
import { warnOnce } from '../../base/warnings.js';

/** A buffer that is found unchanged this many times in a row is assumed to be read-only, and no longer watched. */
const MAX_LOOKS = 16;

type Report = (before: Uint8Array, now: Uint8Array) => void;

const watched = new Map<object, { now: Uint8Array; before: Uint8Array; looks: number; report: Report }>();
let isLooking = false;

export function watchBytes(buffer: object, now: Uint8Array, report: Report): void {
  if (watched.size === 0) nextTick(lookLastTime);
  const known = watched.get(buffer);
  if (known) known.looks = 0;
  else watched.set(buffer, { now, before: new Uint8Array(now), looks: 0, report });
}

export function passOnBytes(): void {
  if (watched.size === 0 || isLooking) return;
  isLooking = true;
  try {
    for (const [buffer, entry] of watched) {
      const { now, before, report } = entry;
      if (Buffer.compare(now, before) === 0) {
        if (++entry.looks === MAX_LOOKS) watched.delete(buffer);
        continue;
      }
      Object.assign(entry, { before: new Uint8Array(now), looks: 0 });
      report(before, now);
    }
  } finally {
    isLooking = false;
  }
}

function lookLastTime(): void {
  try {
    passOnBytes();
  } catch (error) {
    warnOnce(`A write to a buffer from a sync proxy has not reached the worker. ${messageOf(error)}`);
  }
  watched.clear();
}
