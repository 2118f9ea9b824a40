import type { KV } from '@nats-io/kv';
import { isRecord } from '../../base/options.js';
import { type Engine, PREFIX, REQUEST_MS } from '../engine.js';
import type { Fit } from '../fit.js';
import { isWrongSequence } from '../refusals.js';

/** An instance writes its entry this often, and the bucket forgets an entry this long after it was last written. */
export const HEARTBEAT_MS = 1500;
const LIFETIME_MS = 6000;
/** The bucket's size, if the account requires one. */
const BUCKET_BYTES = 8 * 2 ** 20;

/** One published instance of a service. */
export interface ServiceInfo {
  name: string;
  /** Differs for each `publish`. */
  id: string;
  host: string;
  pid: number;
  uri: string;
}

/**
 * The key-value bucket of one environment's services. A key is the name's token, then the instance's id or `unique`.
 */
export class Registry {
  readonly #bucket: string;
  readonly #stream: string;
  #kv: Promise<KV> | undefined;

  constructor(private readonly engine: Engine) {
    this.#bucket = `${PREFIX}_${engine.token('services', '')}`;
    this.#stream = `KV_${this.#bucket}`;
  }

  keyFor(name: string, id: string): string {
    return `${this.engine.token('name', name)}.${id}`;
  }

  /** The live instances of one name, or of all. An entry that expires sends no event, so callers ask again. */
  list(name?: string): Promise<ServiceInfo[]> {
    return this.#use(async () => {
      const prefix = `$KV.${this.#bucket}.`;
      const filter = prefix + (name === undefined ? '>' : this.keyFor(name, '*'));
      const { state } = await this.engine.manager.streams.info(this.#stream, { subjects_filter: filter });
      const entries = await Promise.all(
        Object.keys(state.subjects ?? {}).map((subject) => this.get(subject.slice(prefix.length))),
      );
      return entries
        .flatMap((entry) => entry?.info ?? [])
        .sort((a, b) => a.name.localeCompare(b.name) || a.id.localeCompare(b.id));
    });
  }

  /** `info` is undefined for an entry that was withdrawn. */
  get(key: string): Promise<{ info: ServiceInfo | undefined; revision: number } | undefined> {
    return this.#use(async (kv) => {
      const entry = await kv.get(key);
      return entry
        ? { info: entry.operation === 'PUT' ? parse(entry.string()) : undefined, revision: entry.revision }
        : undefined;
    });
  }

  /**
   * If `revision` is given, writes only if the entry is at that revision (0: no entry). Resolves to whether it wrote.
   */
  put(key: string, info: ServiceInfo, revision?: number): Promise<boolean> {
    return this.#use((kv) =>
      kv.put(key, JSON.stringify(info), revision === undefined ? {} : { previousSeq: revision }).then(
        () => true,
        (error) => (isWrongSequence(error) ? false : Promise.reject(error)),
      ),
    );
  }

  /** Removes an entry if it is still this instance's. */
  async withdraw(key: string, id: string): Promise<void> {
    const entry = await this.get(key);
    if (entry?.info?.id === id) await this.#use((kv) => kv.delete(key, { previousSeq: entry.revision }));
  }

  /** After any failure the bucket is opened again, since the engine may have restarted without it. */
  async #use<T>(task: (kv: KV) => Promise<T>): Promise<T> {
    const { clients, js } = this.engine;
    // A direct read can come from a replica that is behind.
    const options = { history: 1, ttl: LIFETIME_MS, allow_direct: false, timeout: REQUEST_MS };
    const open = ({ replicas, maxBytes }: Fit) =>
      new clients.kv.Kvm(js).create(this.#bucket, { ...options, replicas, max_bytes: maxBytes ?? -1 });
    this.#kv ??= this.engine.create(open, undefined, BUCKET_BYTES);
    try {
      return await task(await this.#kv);
    } catch (error) {
      this.#kv = undefined;
      throw error;
    }
  }
}

function parse(json: string): ServiceInfo | undefined {
  try {
    const record: unknown = JSON.parse(json);
    if (!isRecord(record)) return undefined;
    const { name, id, host, pid, uri } = record;
    const valid =
      [name, id, host].every((field) => typeof field === 'string') &&
      typeof pid === 'number' &&
      /^(tcp|tls):\/\//.test(String(uri));
    return valid ? ({ name, id, host, pid, uri } as ServiceInfo) : undefined;
  } catch {
    return undefined;
  }
}
