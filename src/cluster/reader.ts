// Reads single messages of a stream. The stream's leader answers with base64 in JSON, which is a third larger and may
// exceed `max_payload`. A leaf node then drops its whole link. So a process that is connected outside the stream's
// cluster fetches the raw bytes, with a NATS direct get.
import type { StreamInfo } from '@nats-io/jetstream';
import type { Msg, MsgHdrs } from '@nats-io/transport-node';
import { messageOf } from '../base/errors.js';
import { after, turn } from '../base/time.js';
import { warnOnce } from '../base/warnings.js';
import { type Engine, patienceFor, REQUEST_MS } from './engine.js';
import { Api, isApiError } from './refusals.js';

/** Direct gets go unanswered for a moment after they are enabled on a stream, and while the stream elects a leader. */
const MAX_UNANSWERED = 30;

/** @internal */
export interface Stored {
  seq: number;
  subject: string;
  data: Uint8Array;
  header: MsgHdrs | undefined;
}

export type Query = { last_by_subj: string } | { seq: number; next_by_subj?: string };

/** @internal */
export class Reader {
  /** Whether to use direct gets. It is decided again after a reconnection, which brings a new server greeting. */
  #route: { greeting: unknown; isDirect: Promise<boolean> } | undefined;
  #unanswered = 0;

  /** A stream `hasGaps` if messages are deleted from its middle. */
  constructor(
    private readonly engine: Engine,
    private readonly stream: string,
    private readonly hasGaps: boolean,
  ) {}

  /** Tries once, with no retry. */
  async read(query: Query): Promise<Stored | undefined> {
    const greeting = this.engine.nats.info;
    if (!this.#route || this.#route.greeting !== greeting) this.#route = { greeting, isDirect: this.#chooseRoute() };
    const isDirect = await this.#route.isDirect.catch((error) => {
      this.#route = undefined;
      throw error;
    });
    return isDirect ? this.#fromAfar(query) : this.fromLeader(query);
  }

  async fromLeader(query: Query): Promise<Stored | undefined> {
    const { core, jetstream } = this.engine.clients;
    const { error, message } = JSON.parse((await this.#request('STREAM.MSG.GET', query)).string());
    if (error?.err_code === Api.NoMessage) return undefined;
    if (error) throw new jetstream.JetStreamApiError(error);
    const header = message.hdrs ? core.MsgHdrsImpl.decode(Buffer.from(message.hdrs, 'base64')) : undefined;
    return { seq: message.seq, subject: message.subject, data: Buffer.from(message.data ?? '', 'base64'), header };
  }

  /** Any replica may answer a direct get, even one that lags. So the leader is asked whether the message exists. */
  async #fromAfar(query: Query): Promise<Stored | undefined> {
    const info = (subjects_filter?: string) => this.engine.manager.streams.info(this.stream, { subjects_filter });
    const subject = 'last_by_subj' in query ? query.last_by_subj : undefined;
    if (subject && !(await info(subject)).state.subjects?.[subject]) return undefined;
    const answer = await this.#request('DIRECT.GET', query).catch((error) => this.#giveUpOrThrow(error));
    if (!answer) return this.fromLeader(query);
    this.#unanswered = 0;
    const { data, headers: header } = answer;
    if (header && !header.code)
      return { seq: Number(header.get('Nats-Sequence')), subject: header.get('Nats-Subject'), data, header };
    const isStored = ({ state }: StreamInfo) =>
      'seq' in query && state.first_seq <= query.seq && query.seq <= state.last_seq;
    if (header?.code === 404 && !subject && (this.hasGaps || !isStored(await info()))) return undefined;
    throw new Error(`a replica answers "${header?.description}"`);
  }

  /**
   * A large answer takes long on a slow link, so a late answer is checked with a ping. The pong would queue behind the
   * answer: if the pong arrives first, no answer is coming.
   */
  #request(verb: 'STREAM.MSG.GET' | 'DIRECT.GET', query: Query): Promise<Msg> {
    const { nats, maxValueBytes } = this.engine;
    const timeout = patienceFor(2 * maxValueBytes);
    const answer = nats.request(`$JS.API.${verb}.${this.stream}`, JSON.stringify(query), { timeout });
    // For a direct get a ping proves nothing: the slow link may lie beyond the server that answers our pings.
    if (verb === 'DIRECT.GET') return answer;
    return new Promise((resolve, reject) => {
      const giveUp = () => reject(new Error('timeout'));
      const cancel = after(REQUEST_MS, () => void nats.flush().then(turn).then(giveUp, giveUp));
      answer.then(resolve, reject).finally(cancel);
    });
  }

  async #chooseRoute(): Promise<boolean> {
    const { nats, manager } = this.engine;
    const { cluster, config } = await manager.streams.info(this.stream);
    const server = nats.info;
    const isNear = cluster?.leader
      ? cluster.leader === server?.server_name || (Boolean(cluster.name) && cluster.name === server?.cluster)
      : server?.jetstream === true;
    if (isNear) return false;
    try {
      if (!config.allow_direct) await manager.streams.update(this.stream, { allow_direct: true });
      return true;
    } catch (error) {
      return this.#giveUpOrThrow(error) ?? false;
    }
  }

  /**
   * An operator may have left direct gets out of this user's permissions, or blocked them on the link between servers.
   */
  #giveUpOrThrow(error: unknown): undefined {
    const isUnheard = /no responders/i.test(messageOf(error)) && ++this.#unanswered > MAX_UNANSWERED;
    const isRefused = /permissions? violation/i.test(messageOf(error)) || isApiError(error, Api.InsufficientStorage);
    if (!isUnheard && !isRefused) throw error;
    warnOnce(
      'This process reaches the engine through another server, and cannot use $JS.API.DIRECT.GET.> there. Allow that ' +
        "subject, or reading a value above three quarters of max_payload may end that server's link.",
    );
    this.#route = { greeting: this.engine.nats.info, isDirect: Promise.resolve(false) };
    return undefined;
  }
}
