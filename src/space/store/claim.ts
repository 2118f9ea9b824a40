import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';
import { ForklineError, messageOf } from '../../base/errors.js';

/** An owner whose parent has just died is gone within this time. */
const CLAIM_PATIENCE_MS = 1000;

/** Kept for as long as the process lives. */
const claims: unknown[] = [];

/**
 * Locks the folder. Node has no file locks, but LMDB tracks the live readers of a database, so the owner is whoever
 * holds a read transaction on the empty `owner.mdb`. Claiming inside a write transaction makes that atomic.
 */
export async function claim(lmdb: typeof import('lmdb'), dir: string): Promise<void> {
  const inUse = (by: string, cause?: unknown) =>
    new ForklineError(
      'ERR_STORAGE',
      `The space in ${dir} is in use by ${by}. Use connectSpace(), or close that space first.`,
      { cause },
    );
  let owners: RootDatabase;
  try {
    owners = lmdb.open({ path: join(dir, 'owner.mdb'), noSubdir: true, overlappingSync: false });
  } catch (cause) {
    throw new ForklineError(
      'ERR_STORAGE',
      `Cannot lock the space in ${dir}: ${messageOf(cause)}. Check that it can be written. If nothing has it open, delete owner.mdb, which holds no data.`,
      { cause },
    );
  }
  for (const start = Date.now(); ; await sleep(20)) {
    const rival = owners.transactionSync(() => {
      owners.readerCheck();
      const readers = owners.readerList().matchAll(/^\s*(\d+)\s+\S+\s+\d+\s*$/gm);
      // A reader with this process's pid is a rival too: it runs in another container.
      const other = [...readers][0]?.[1];
      if (other === undefined) claims.push(owners, owners.useReadTransaction());
      return other;
    });
    if (rival === undefined) return;
    if (Date.now() - start > CLAIM_PATIENCE_MS) throw inUse(`process ${rival}`);
  }
}
