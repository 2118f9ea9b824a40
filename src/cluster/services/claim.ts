import type { Subscription } from '@nats-io/transport-node';
import { ForklineError } from '../../base/errors.js';
import { pause } from '../../base/time.js';
import { type Engine, PREFIX } from '../engine.js';
import type { Registry, ServiceInfo } from './registry.js';

const UNIQUE = 'unique';
/** A name's holder that has only briefly lost its connection to the engine reconnects within this time. */
const RECONNECT_MS = 750;

/** One instance's hold on a name: its registry entry, and a subscription that shows that its process is alive. */
export class Claim {
  readonly #key: string;
  #presence: Subscription | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly registry: Registry,
    private readonly info: ServiceInfo,
    private readonly unique: boolean,
  ) {
    this.#key = registry.keyFor(info.name, unique ? UNIQUE : info.id);
  }

  /** Rejects with `ERR_NAME_TAKEN`, or with another error if it is worth trying again. */
  async take(): Promise<void> {
    this.#presence ??= this.engine.nats.subscribe(presenceOf(this.info), {
      callback: (_error, message) => void message?.respond(),
    });
    // The first check keeps a refused instance out of the registry. The second check settles a race between two
    // instances: at least one of them sees the other.
    const dead = await this.#refuseIfHeld([]);
    if ((await this.renew(dead)) !== 'written') throw new Error('the entry changed meanwhile');
    await this.#refuseIfHeld(dead);
  }

  /** Writes the entry. `dead` lists the ids of instances that are known to have died. */
  async renew(dead: string[] = []): Promise<'written' | 'raced' | 'lost'> {
    const entry = this.unique ? await this.registry.get(this.#key) : undefined;
    if (entry?.info && (await this.#isRival(entry.info, dead))) return 'lost';
    const revision = this.unique ? (entry?.revision ?? 0) : undefined;
    return (await this.registry.put(this.#key, this.info, revision)) ? 'written' : 'raced';
  }

  withdraw(): Promise<void> {
    return this.registry.withdraw(this.#key, this.info.id);
  }

  release(): void {
    this.#presence?.unsubscribe();
  }

  /** Rejects if a live rival holds the name. Otherwise resolves to the ids of the entries that it checked. */
  async #refuseIfHeld(dead: string[]): Promise<string[]> {
    const { registry, info } = this;
    const others = this.unique
      ? await registry.list(info.name)
      : [(await registry.get(registry.keyFor(info.name, UNIQUE)))?.info ?? []].flat();
    const verdicts = await Promise.all(others.map((other) => this.#isRival(other, dead)));
    const rival = others[verdicts.indexOf(true)];
    if (!rival) return others.map(({ id }) => id);
    const message = `The name "${info.name}" is held by process ${rival.pid} on ${rival.host}. Stop that one, or choose another name.`;
    throw new ForklineError('ERR_NAME_TAKEN', message);
  }

  /**
   * A registry entry outlives its process by seconds, but a subscription ends with the process. Testing the
   * subscription lets a restarted service take its name without waiting for the entry to expire.
   */
  async #isRival(other: ServiceInfo, dead: string[]): Promise<boolean> {
    if (other.id === this.info.id || dead.includes(other.id)) return false;
    const { nats, clients } = this.engine;
    const listens = () =>
      nats.request(presenceOf(other), undefined, { timeout: 500 }).then(
        () => true,
        (error) => !(error instanceof clients.core.RequestError && error.isNoResponders()),
      );
    return (await listens()) || (await pause(RECONNECT_MS).then(listens));
  }
}

function presenceOf({ id }: ServiceInfo): string {
  return `${PREFIX}.presence.${id.replace(/[^\w-]/g, '')}`;
}
