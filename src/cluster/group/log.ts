import { ignore } from '../../errors.js';
import { type Engine, isApiError, isWrongSequence, PREFIX } from '../engine.js';

/** `view`: who the members are. `data`: what one member sends. `snapshot` and `part`: a replica's state. */
export type Topic = 'view' | 'data' | 'snapshot' | 'part';

export interface LogRecord {
  sequence: number;
  topic: Topic;
  bytes: Uint8Array;
}

/** A group's one stream. The engine gives every record its place, and that is the only agreement that a group needs. */
export class Log {
  readonly #stream: string;
  readonly #subject: string;
  readonly #feed: string;

  constructor(
    readonly engine: Engine,
    readonly kind: string,
    readonly name: string,
  ) {
    const token = engine.token(kind, name);
    this.#stream = `${PREFIX}_${token}`;
    this.#subject = `${PREFIX}.${token}`;
    this.#feed = `${PREFIX}.feed.${token}`;
  }

  /**
   * The stream publishes each record again once it is committed, and members listen to that. A consumer would have to
   * be placed afresh, by another election, whenever its node died.
   */
  ensure(): Promise<void> {
    return this.engine.ensureStream({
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

  /** Appends only if the topic's last record is still `previous`, 0 for none. Resolves to undefined if it is not. */
  replace(topic: Topic, previous: number, bytes: Uint8Array): Promise<number | undefined> {
    return this.engine.js
      .publish(`${this.#subject}.${topic}`, bytes, { expect: { lastSubjectSequence: previous } })
      .then(
        ({ seq }) => seq,
        (error) => (isWrongSequence(error) ? undefined : Promise.reject(error)),
      );
  }

  last(topic: Topic): Promise<LogRecord | undefined> {
    return this.#fetch({ last_by_subj: `${this.#subject}.${topic}` });
  }

  get(sequence: number): Promise<LogRecord | undefined> {
    return this.#fetch({ seq: sequence });
  }

  async lastSequence(): Promise<number> {
    return (await this.engine.manager.streams.info(this.#stream)).state.last_seq;
  }

  /** Hears records as they are committed. Some may be missed. */
  listen(hear: (record: LogRecord) => void): () => void {
    const subscription = this.engine.nats.subscribe(`${this.#feed}.*`, {
      callback: (error, message) => {
        const sequence = error ? 0 : Number(message.headers?.get('Nats-Sequence'));
        if (sequence > 0) hear({ sequence, topic: topicOf(message.subject), bytes: message.data });
      },
    });
    return () => subscription.unsubscribe();
  }

  /** Drops the records before `sequence`. */
  async trim(sequence: number): Promise<void> {
    // To the engine, a purge up to 0 or 1 is a purge of everything.
    if (sequence > 1) await this.engine.manager.streams.purge(this.#stream, { seq: sequence }).catch(ignore);
  }

  async #fetch(request: { seq: number } | { last_by_subj: string }): Promise<LogRecord | undefined> {
    const stored = await this.engine.manager.streams
      .getMessage(this.#stream, request)
      .catch((error) => (isApiError(error, 10037) ? null : Promise.reject(error)));
    return stored ? { sequence: stored.seq, topic: topicOf(stored.subject), bytes: stored.data } : undefined;
  }
}

function topicOf(subject: string): Topic {
  return subject.slice(subject.lastIndexOf('.') + 1) as Topic;
}
