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
  /** The record that it was written to replace, 0 for none. Only the first to name a record does replace it. */
  previous: number;
}

const PREVIOUS = 'Forkline-Previous';

/** A group's one stream. The engine gives every record its place, and that is the only agreement that a group needs. */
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
   * The stream publishes each record again once it is committed, and members listen to that. A consumer would have to
   * be placed afresh, by another election, whenever its node died.
   */
  async ensure(): Promise<void> {
    await this.engine.ensureStream({
      name: this.#stream,
      description: JSON.stringify({ env: this.engine.env, [this.kind]: this.name }),
      subjects: [`${this.#subject}.*`],
      republish: { src: `${this.#subject}.>`, dest: `${this.#feed}.>` },
    });
  }

  /** One that fails may be in the log all the same. */
  async append(topic: Topic, bytes: Uint8Array): Promise<{ sequence: number }> {
    return { sequence: (await this.engine.js.publish(`${this.#subject}.${topic}`, bytes)).seq };
  }

  /**
   * Replaces the topic's record at `previous`, 0 for none. Resolves to undefined if another has, or if it cannot tell.
   * A cluster of nats-server 2.9 lets several writers past its compare-and-set at once, so the order in the log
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
      // What follows `previous` may all have lost to it.
      const since = await this.#since(topic, previous);
      const last = since.at(-1);
      if (last && winner(since)?.sequence === previous) sequence = await appendAfter(last.sequence);
      if (sequence === undefined) return undefined;
    }
    const rivals = await this.#since(topic, previous + 1);
    const won = winner(rivals)?.sequence === sequence || rivals.some((rival) => rival.previous === sequence);
    return won ? sequence : undefined;
  }

  /** The last record of a topic that is written with `replace`, leaving out those that lost. */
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

  /** Views and snapshots are small, and only the leader's word on them will do. */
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

/** Writers name only records that have won. So the one that stands is the first to name the latest that any names. */
function winner(records: readonly LogRecord[]): LogRecord | undefined {
  const latest = Math.max(...records.map(({ previous }) => previous));
  return records.find(({ previous }) => previous === latest);
}
