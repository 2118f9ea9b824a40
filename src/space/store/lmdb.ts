import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';
import { ForklineError, messageOf } from '../../base/errors.js';
import type { Tuple } from '../messages.js';
import { claim } from './claim.js';
import { createFolder, DATA_FILE, damaged, inspectFolder } from './folder.js';
import { checkHeaders } from './headers.js';
import { idOf, keyOf, seal, toggle, unseal } from './record.js';
import type { Store, StoredRecord } from './store.js';
import { unlessStuck } from './watchdog.js';

type Database = RootDatabase<Buffer, Buffer>;

/** Holds the last tick, the number of tuples and the digest of their ids. Every other key is a tuple's id. */
const SUMMARY_KEY = keyOf(0);
/**
 * LMDB can loop for ever on a bad page. Reading one record may take this long, plus an allowance for the file's size.
 */
const STUCK_MS = 3000;
const SLOWEST_BYTES_PER_MS = 2000;

export async function openLmdbStore(dir: string): Promise<Store> {
  const lmdb = await import('lmdb').catch((cause) => {
    const message = `A space with "dir" needs the package lmdb. Install it with: npm install lmdb (${messageOf(cause)})`;
    throw new ForklineError('ERR_UNSUPPORTED', message, { cause });
  });
  const path = join(dir, DATA_FILE);
  const bytes = inspectFolder(dir) === 'space' ? statSync(path).size : 0;
  // A commit returns once it is on the disk.
  const open = (): Database =>
    lmdb.open({ path, noSubdir: true, encoding: 'binary', keyEncoding: 'binary', overlappingSync: false });
  const create = () => {
    const database = open();
    database.putSync(SUMMARY_KEY, seal(SUMMARY_KEY, [0, 0, 0]));
    return database;
  };
  return unlessStuck(STUCK_MS + bytes / SLOWEST_BYTES_PER_MS, async (step) => {
    await claim(lmdb, dir);
    // Another owner may have made the space, and gone, while this one waited.
    const created = inspectFolder(dir) === 'empty' ? createFolder(dir, create) : undefined;
    if (!created) reading(dir, () => checkHeaders(path));
    return reading(dir, () => new LmdbStore(created ?? open(), dir, step));
  });
}

class LmdbStore implements Store {
  /** Undefined for a deletion. */
  readonly #changes = new Map<number, StoredRecord | undefined>();
  readonly #loaded: StoredRecord[] = [];
  #count = 0;
  #digest = 0;
  #tick = 0;
  #savedTick = 0;
  #commit: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly dir: string,
    step: () => void,
  ) {
    // All of it is read and checked before any of it is used, so a folder that is damaged is never written to.
    const [tick, count, digest] = unseal(SUMMARY_KEY, database.get(SUMMARY_KEY)) as [number, number, number];
    for (const { key, value } of database.getRange({ start: keyOf(1) })) {
      const [tuple, expiresAt] = unseal(key, value) as [Tuple, number];
      const id = idOf(key);
      if (id <= (this.#loaded.at(-1)?.id ?? 0)) throw new Error('its records are out of order');
      this.#loaded.push({ id, tuple, expiresAt });
      this.#tally(id, 1);
      step();
    }
    if (this.#count !== count) throw new Error(`it should hold ${count} tuples, and ${this.#count} were found`);
    if (this.#digest !== digest) throw new Error('it holds other tuples than it should');
    this.#tick = this.#savedTick = tick;
  }

  load(): { tick: number; records: StoredRecord[] } {
    return { tick: this.#tick, records: this.#loaded.splice(0) };
  }

  put(record: StoredRecord, isNew: boolean): void {
    if (isNew) this.#tally(record.id, 1);
    this.#changes.set(record.id, record);
  }

  delete(id: number): void {
    this.#tally(id, -1);
    this.#changes.set(id, undefined);
  }

  /** Saves after this event loop turn, so that many clients' changes share one write to the disk. */
  commit(tick: number): Promise<void> | undefined {
    this.#tick = tick;
    if (this.#changes.size > 0 || tick !== this.#savedTick) this.#commit ??= turn().then(() => this.#save());
    return this.#commit;
  }

  #tally(id: number, change: 1 | -1): void {
    this.#count += change;
    this.#digest = toggle(this.#digest, id);
  }

  #save(): void {
    const { database } = this;
    try {
      database.transactionSync(() => {
        for (const [id, record] of this.#changes) {
          const key = keyOf(id);
          if (record) database.putSync(key, seal(key, [record.tuple, record.expiresAt]));
          else database.removeSync(key);
        }
        database.putSync(SUMMARY_KEY, seal(SUMMARY_KEY, [this.#tick, this.#count, this.#digest]));
      });
    } catch (cause) {
      // Memory is now ahead of the disk, so nothing more can be acknowledged. The owner exits, and the folder stays
      // valid.
      const error = new ForklineError(
        'ERR_STORAGE',
        `Cannot write to ${this.dir}: ${messageOf(cause)}. Free some space, and open it again.`,
        { cause },
      );
      process.nextTick(() => {
        throw error;
      });
      throw error;
    }
    this.#changes.clear();
    this.#savedTick = this.#tick;
    this.#commit = undefined;
  }
}

function reading<T>(dir: string, task: () => T): T {
  try {
    return task();
  } catch (cause) {
    throw damaged(dir, messageOf(cause), cause);
  }
}
