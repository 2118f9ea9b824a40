import { join } from 'node:path';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { RootDatabase } from 'lmdb';
import { ForklineError, messageOf } from '../../errors.js';
import { fromBytes, toBytes } from '../../wire/bytes.js';
import { wrapValue } from '../../wire/parcel.js';
import type { Tuple } from '../messages.js';
import { createFolder, DATA_FILE, damaged, inspectFolder } from './folder.js';
import type { Store, StoredRecord } from './store.js';

type Lmdb = typeof import('lmdb');
type Database = RootDatabase<Buffer, number>;

/** Holds the last tick and the number of tuples. Every other key is a tuple's id. */
const SUMMARY_KEY = 0;
/** An owner whose parent has just died is gone within this time. */
const CLAIM_PATIENCE_MS = 1000;

/** Kept for as long as the process lives. */
const claims: unknown[] = [];

export async function openLmdbStore(dir: string): Promise<Store> {
  const lmdb = await import('lmdb').catch((cause) => {
    const message = `A space with "dir" needs the package lmdb. Install it with: npm install lmdb (${messageOf(cause)})`;
    throw new ForklineError('ERR_UNSUPPORTED', message, { cause });
  });
  inspectFolder(dir);
  await claim(lmdb, dir);
  // A commit returns once it is on the disk.
  const open = (): Database =>
    lmdb.open({ path: join(dir, DATA_FILE), noSubdir: true, encoding: 'binary', overlappingSync: false });
  // Another owner may have made the space, and gone, while this one waited.
  if (inspectFolder(dir) === 'space') return reading(dir, () => new LmdbStore(open(), dir));
  return createFolder(dir, () => {
    const database = open();
    database.putSync(SUMMARY_KEY, seal(SUMMARY_KEY, [0, 0]));
    return new LmdbStore(database, dir);
  });
}

/**
 * Node has no file locks, but LMDB lists the processes that read a database, and knows by a lock of its own which of
 * them are alive. The owner is whoever reads an empty database kept for the purpose. Writing to it makes claims take turns.
 */
async function claim(lmdb: Lmdb, dir: string): Promise<void> {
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
      `Cannot lock the space in ${dir}: ${messageOf(cause)}. Check that it can be written.`,
      { cause },
    );
  }
  for (const start = Date.now(); ; await sleep(20)) {
    const rival = owners.transactionSync(() => {
      owners.readerCheck();
      const readers = owners.readerList().matchAll(/^\s*(\d+)\s+\S+\s+\d+\s*$/gm);
      const other = [...readers].map(([, pid]) => Number(pid)).find((pid) => pid !== process.pid);
      if (other === undefined) claims.push(owners, owners.useReadTransaction());
      return other;
    });
    if (rival === undefined) return;
    if (Date.now() - start > CLAIM_PATIENCE_MS) throw inUse(`process ${rival}`);
  }
}

class LmdbStore implements Store {
  /** Undefined for a deletion. */
  readonly #changes = new Map<number, StoredRecord | undefined>();
  #count = 0;
  #tick = 0;
  #savedTick = 0;
  #commit: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly dir: string,
  ) {}

  /** All of it is read and checked before any of it is used, so a folder that is damaged is never written to. */
  load(): { tick: number; records: StoredRecord[] } {
    return reading(this.dir, () => {
      const [tick, count] = unseal(SUMMARY_KEY, this.database.get(SUMMARY_KEY)) as [number, number];
      const records: StoredRecord[] = [];
      for (const { key: id, value } of this.database.getRange({ start: SUMMARY_KEY + 1 })) {
        const [tuple, expiresAt] = unseal(id, value) as [Tuple, number];
        if (records.push({ id, tuple, expiresAt }) > count) break;
      }
      if (records.length !== count) throw new Error(`it should hold ${count} tuples, and ${records.length} were found`);
      [this.#count, this.#tick, this.#savedTick] = [count, tick, tick];
      return { tick, records };
    });
  }

  put(record: StoredRecord, isNew: boolean): void {
    if (isNew) this.#count++;
    this.#changes.set(record.id, record);
  }

  delete(id: number): void {
    this.#count--;
    this.#changes.set(id, undefined);
  }

  /** Waits for the rest of the input that has come, so that many clients' changes share one write to the disk. */
  commit(tick: number): Promise<void> | undefined {
    this.#tick = tick;
    if (this.#changes.size > 0 || tick !== this.#savedTick) this.#commit ??= turn().then(() => this.#save());
    return this.#commit;
  }

  #save(): void {
    const { database } = this;
    try {
      database.transactionSync(() => {
        for (const [id, record] of this.#changes) {
          if (record) database.putSync(id, seal(id, [record.tuple, record.expiresAt]));
          else database.removeSync(id);
        }
        database.putSync(SUMMARY_KEY, seal(SUMMARY_KEY, [this.#tick, this.#count]));
      });
    } catch (cause) {
      // Memory is now ahead of the disk, and nothing more can be acknowledged. The owner ends, and the folder is whole.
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

/** LMDB has no checksums, so each value starts with one, which covers its key too. */
function seal(key: number, pair: [unknown, unknown]): Buffer {
  const body = toBytes(wrapValue(pair, 'copy', 'the tuple'));
  const bytes = Buffer.concat([Buffer.alloc(4), body]);
  bytes.writeUInt32LE(crc32(body, crc32(String(key))));
  return bytes;
}

function unseal(key: number, bytes: Buffer | undefined): unknown {
  const body = bytes && bytes.length > 4 ? bytes.subarray(4) : undefined;
  if (!body || crc32(body, crc32(String(key))) !== bytes?.readUInt32LE())
    throw new Error(`record ${key} fails its checksum`);
  return fromBytes(body)[0];
}
