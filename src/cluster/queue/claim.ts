// The engine can reject a duplicate only within one stream, and a job may be in any of several. So a process claims an
// id before it adds a job with that id. The claim is a message in the outcomes stream, which allows one per subject.
import { randomUUID } from 'node:crypto';
import { ignore } from '../../base/errors.js';
import { now, pause } from '../../base/time.js';
import { digestOf } from '../engine.js';
import { isTaken } from '../refusals.js';
import type { JobStore } from './store.js';

/** A claim that has been held for this long is treated as abandoned. */
const LEASE_MS = 10_000;
const LONGEST_PAUSE_MS = 250;

/** Runs `task` while holding the claim on this id, so that other processes wait. @internal */
export async function whileClaimed<T>(store: JobStore, id: string, task: () => Promise<T>): Promise<T> {
  const { outcomes } = store;
  const seq = await claim(store, `${outcomes.subject}.claim-${digestOf(id)}`);
  try {
    return await task();
  } finally {
    await outcomes.remove(seq).catch(ignore);
  }
}

async function claim(store: JobStore, subject: string): Promise<number> {
  const { outcomes } = store;
  const token = Buffer.from(randomUUID());
  let watched = { seq: 0, since: 0 };
  for (let ms = 4; ; ms = Math.min(2 * ms, LONGEST_PAUSE_MS)) {
    try {
      return (await store.keep(outcomes, subject, token, {})).seq;
    } catch (error) {
      if (!isTaken(error)) throw error;
    }
    const standing = await outcomes.read(subject);
    if (!standing) continue;
    // An earlier try was stored, and only its receipt was lost.
    if (token.equals(standing.data)) return standing.seq;
    if (standing.seq !== watched.seq) watched = { seq: standing.seq, since: now() };
    if (now() - watched.since > LEASE_MS) await outcomes.remove(standing.seq);
    else await pause(ms);
  }
}
