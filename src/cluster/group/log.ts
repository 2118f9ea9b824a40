import type { MsgHdrs } from '@nats-io/transport-node';
import { ignore } from '../../base/errors.js';
import { type Engine, PREFIX } from '../engine.js';
import { type Query, Reader, type Stored } from '../reader.js';
import { isWrongSequence } from '../refusals.js';

/** `view`: who the members are. `data`: what one member sends. `snapshot` and `part`: a replica's state. */
export type Topic = 'view' | 'data' | 'snapshot' | 'part';

export interface LogRecord {
  sequence: number;
  topic: Topic;
  bytes: Uint8Array;
  /** The sequence of the record that this one replaces, or 0. If several records name the same one, the first wins. */
  previous: number;
}

const PREVIOUS = 'Forkline-Previous';

/** A group's stream. The engine puts all records in one order, which is the only consensus that a group needs. */
export class Log {
  readonly #stream: string;
  readonly #subject: string;
  readonly #feed: string;
  readonly #reader: Reader;

  constructor(
    readonly engine: Engine,
    readonly kind: string,
    readonly name: string,
  ) {
    const token = engine.token(kind, name);
    this.#stream = `${PREFIX}_${token}`;
    this.#subject = `${PREFIX}.${token}`;
    this.#feed = `${PREFIX}.feed.${token}`;
    this.#reader = new Reader(engine, this.#stream, false);
  }

  /**
   * The stream republishes each record once it is committed, and members subscribe to that feed. A JetStream consumer
   * would need another election, to move it to a new node, whenever its node died.
   */
  async ensure(): Promise<void> {
    await this.engine.ensureStream({
      name: this.#stream,
      description: JSON.stringify({ env: this.engine.env, [this.kind]: this.name }),
      subjects: [`${this.#subject}.*`],
      republish: { src: `${this.#subject}.>`, dest: `${this.#feed}.>` },
    });
  }

  /** If this rejects, the record may still have been stored. */
  async append(topic: Topic, bytes: Uint8Array): Promise<{ sequence: number }> {
    return { sequence: (await this.engine.js.publish(`${this.#subject}.${topic}`, bytes)).seq };
  }

  /**
   * Replaces the topic's record at `previous` (0 for none). Resolves to undefined if another writer won, or if the
   * winner is unknown. A nats-server 2.9 cluster can let several writers pass one compare-and-set, so log order
   * decides.
   */
  async replace(topic: Topic, previous: number, bytes: Uint8Array): Promise<number | undefined> {
    const headers = this.engine.clients.core.headers();
    headers.set(PREVIOUS, String(previous));
    const appendAfter = (lastSubjectSequence: number) =>
      this.engine.js.publish(`${this.#subject}.${topic}`, bytes, { headers, expect: { lastSubjectSequence } }).then(
        ({ seq }) => seq,
        (error) => (isWrongSequence(error) ? undefined : Promise.reject(error)),
      );
    let sequence = await appendAfter(previous);
    if (sequence === undefined) {
      // The records after `previous` may all be losers of the race that `previous` won. It is then still current.
      const since = await this.#since(topic, previous);
      const last = since.at(-1);
      if (last && winner(since)?.sequence === previous) sequence = await appendAfter(last.sequence);
      if (sequence === undefined) return undefined;
    }
    const rivals = await this.#since(topic, previous + 1);
    const won = winner(rivals)?.sequence === sequence || rivals.some((rival) => rival.previous === sequence);
    return won ? sequence : undefined;
  }

  /** The current record of a topic that is written with `replace`. Records that lost their race are ignored. */
  async last(topic: Topic): Promise<LogRecord | undefined> {
    const last = await this.#fetch({ last_by_subj: `${this.#subject}.${topic}` });
    return last && winner(await this.#since(topic, last.previous + 1));
  }

  get(sequence: number): Promise<LogRecord | undefined> {
    return this.#reader.read({ seq: sequence }).then(toRecord);
  }

  async lastSequence(): Promise<number> {
    return (await this.engine.manager.streams.info(this.#stream)).state.last_seq;
  }

  /** Hears records as they are committed. Some may be missed. */
  listen(hear: (record: LogRecord) => void): () => void {
    const subscription = this.engine.nats.subscribe(`${this.#feed}.*`, {
      callback: (error, message) => {
        const sequence = error ? 0 : Number(message.headers?.get('Nats-Sequence'));
        if (sequence > 0) hear(recordOf(sequence, message, message.headers));
      },
    });
    return () => subscription.unsubscribe();
  }

  /** Drops the records before `sequence`. */
  async trim(sequence: number): Promise<void> {
    // To the engine, a purge up to 0 or 1 is a purge of everything.
    if (sequence > 1) await this.engine.manager.streams.purge(this.#stream, { seq: sequence }).catch(ignore);
  }

  /** A topic's records from `sequence` on. */
  async #since(topic: Topic, sequence: number): Promise<LogRecord[]> {
    const next = (seq: number) => this.#fetch({ seq, next_by_subj: `${this.#subject}.${topic}` });
    const records: LogRecord[] = [];
    for (let record = await next(sequence); record; record = await next(record.sequence + 1)) records.push(record);
    return records;
  }

  /**
   * Reads from the stream's leader, since a replica may be stale. Views and snapshot heads are small enough for that.
   */
  #fetch(query: Query): Promise<LogRecord | undefined> {
    return this.#reader.fromLeader(query).then(toRecord);
  }
}

function toRecord(stored: Stored | undefined): LogRecord | undefined {
  return stored && recordOf(stored.seq, stored, stored.header);
}

function recordOf(
  sequence: number,
  { subject, data }: { subject: string; data: Uint8Array },
  headers?: MsgHdrs,
): LogRecord {
  const topic = subject.slice(subject.lastIndexOf('.') + 1) as Topic;
  return { sequence, topic, bytes: data, previous: Number(headers?.get(PREVIOUS) ?? 0) };
}

/** Writers only replace records that have won. So the current record is the first one with the highest `previous`. */
function winner(records: readonly LogRecord[]): LogRecord | undefined {
  const latest = Math.max(...records.map(({ previous }) => previous));
  return records.find(({ previous }) => previous === latest);
}
