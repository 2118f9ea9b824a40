import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ForklineError } from 'forkline';

/** Makes calls until it is stopped, and counts those that have not settled. */
export class Traffic {
  unsettled = 0;
  made = 0;
  #stop = new AbortController();
  signal = this.#stop.signal;

  /** `complain` hears of a wrong answer, and of a failure that is not one of forkline's own. */
  constructor(random, complain) {
    this.random = random;
    this.complain = complain;
  }

  /** Resolves to undefined if the call fails. */
  async track(call) {
    this.made++;
    this.unsettled++;
    try {
      return await call;
    } catch (error) {
      const expected = error instanceof ForklineError ? error.code !== 'ERR_PROTOCOL' : error === this.signal.reason;
      if (!expected) this.complain(error?.stack ?? String(error));
    } finally {
      this.unsettled--;
    }
  }

  async repeat(call, pauseMs = 20) {
    while (!this.signal.aborted) {
      await this.track(call());
      await sleep(this.random.below(pauseMs));
    }
  }

  /** Keeps two calls of mixed kinds going. */
  load(object) {
    const echo = async (value) => this.expect(await object.echo(value), value);
    const kinds = [
      () => echo(this.made),
      () => echo({ list: [this.made, 'text'] }),
      () => echo(Buffer.alloc(300_000, this.made)),
      async () => this.expect(await object.callBack(() => 7), 7),
      async () => this.expectAll(await object.count(3), [0, 1, 2]),
    ];
    for (let lane = 0; lane < 2; lane++) void this.repeat(() => this.random.pick(kinds)(), 40);
  }

  expect(actual, expected) {
    if (!isDeepStrictEqual(actual, expected)) throw new Error('A call gave a wrong answer.');
  }

  async expectAll(stream, expected) {
    const items = [];
    for await (const item of stream) items.push(item);
    this.expect(items, expected);
  }

  stop() {
    this.#stop.abort();
  }
}
