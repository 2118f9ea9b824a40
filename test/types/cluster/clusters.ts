// Compiled only, since it needs an engine. test/cluster/ has the same cases at run time.
import { pool, ref, withOptions } from 'forkline';
import { discover, joinCluster, type ServiceInfo } from 'forkline/cluster';
import { all, is } from '../consumer/expect.js';

class Images {
  count = 0;
  size(bytes: Uint8Array): number {
    return bytes.length;
  }
  async describe(names: readonly string[], options?: { short?: boolean }): Promise<{ names: string[]; at: Date }> {
    return { names: options?.short ? [] : [...names], at: new Date(0) };
  }
  watch(onChange: () => void): void {
    onChange();
  }
  wait(signal: AbortSignal): boolean {
    return signal.aborted;
  }
  open(): { read(): string } {
    return { read: () => '' };
  }
}

const servers = await discover({ secret: 'a shared secret', address: '127.0.0.1:4223' });
await using cluster = await joinCluster({ servers, secret: 'a shared secret' });
// @ts-expect-error there is no default engine
await joinCluster({});

const jobs = cluster.queue<Images>('images');
await using _shift = await jobs.work(await pool(Images));
is<number>()(await jobs.object.size(new Uint8Array(2)), 2);
is<number>()(await withOptions(jobs.object, { timeout: 5 }).size(Buffer.alloc(2)), 2);
is<{ names: string[]; at: Date }>()(await jobs.object.describe(['a'] as const, { short: true }), {
  names: [],
  at: new Date(0),
});
is<number[]>()(await all(jobs.map('size', [new Uint8Array(1)])), [1]);
is<unknown>()(await cluster.queue('untyped').object.anything(1), 1);
(await jobs.object.open()) satisfies never;
// @ts-expect-error a callback cannot go through the engine
await jobs.object.watch(() => {});
// @ts-expect-error nor can a signal
await jobs.object.wait(new AbortController().signal);
// @ts-expect-error nor a reference
await jobs.object.describe([], ref({}));
// @ts-expect-error a queue has no fields
await jobs.object.count;
// @ts-expect-error the items must suit the method
jobs.map('size', ['text']);
// @ts-expect-error the pool must serve the queue's type
await jobs.work(await pool(() => new Map()));

const submitted = await jobs.submit('size', [new Uint8Array(2)], { retries: 3, id: 'a' });
is<number>()(await submitted.result({ timeout: 5 }), 2);
is<Date>()((await (await jobs.submit('describe', [['a']])).result()).at, new Date(0));
is<string>()(await jobs.job<string>('a').result(), '');
is<unknown>()(await (await cluster.queue('untyped').submit('anything', [1])).result(), 1);
await jobs.submit('open');
for await (const failed of jobs.failed()) is<boolean>()(await failed.retry(), true);
// @ts-expect-error the arguments must suit the method
await jobs.submit('size', ['text']);
// @ts-expect-error and be there
await jobs.submit('size');
// @ts-expect-error a callback cannot be stored
await jobs.submit('watch', [() => {}]);
// @ts-expect-error there is no such method
await jobs.submit('count', []);

await using publication = await cluster.publish('images', new Images(), { unique: true });
is<string>()(publication.uri, '');
await using found = await cluster.find<Images>('images');
await found.object.watch(() => {});
is<string>()(await (await found.object.open()).read(), '');
is<ServiceInfo[]>()(await cluster.findAll('images'), []);
for await (const { event } of cluster.watchServices()) is<'up' | 'down'>()(event, 'up');
// @ts-expect-error a service's secret is the cluster's
await cluster.publish('images', {}, { secret: 'another' });
