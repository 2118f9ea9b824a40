import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pool, withOptions } from 'forkline';
import { all, fails, is } from './expect.js';

class Words {
  count = 0;
  constructor(readonly prefix: string) {}
  size(word: string) {
    return word.length;
  }
  async label(id: number) {
    return { text: this.prefix + id };
  }
  open(start: number) {
    return { next: () => start + 1 };
  }
  apply({ task }: { task: () => Promise<number> }) {
    return task();
  }
  join(a: string, b: string) {
    return a + b.trim();
  }
}

test('a pool infers its object from any source', async () => {
  await using doubles = await pool((by) => ({ times: (value: number) => value * by }), { args: [2], size: 1 });
  is<number>()(await withOptions(doubles.object, { key: 'a', priority: 1 }).times(21), 42);
  // @ts-expect-error
  await fails('ERR_NO_SUCH_MEMBER', doubles.object.missing());
  // @ts-expect-error
  await fails('ERR_INVALID_OPTION', pool(Words, { args: ['#'], size: '2' }));
  // @ts-expect-error
  await fails('ERR_INVALID_OPTION', pool(Words, { args: ['#'], socket: 'one.sock' }));
});

test("map takes the method's items and gives its results", async () => {
  await using words = await pool(Words, { args: ['#'], size: 1 });
  is<number[]>()(await all(words.map('size', new Set(['abc']))), [3]);
  is<{ text: string }[]>()(await all(words.map('label', words.map('size', ['ab']))), [{ text: '#2' }]);
  is<number[]>()(await all(words.map('apply', [{ task: async () => 1 }])), [1]);
  for await (const opened of words.map('open', [1])) is<number>()(await opened.next().then((next) => next), 2);
  // @ts-expect-error
  await assert.rejects(all(words.map('size', [null])), TypeError);
  // @ts-expect-error
  await assert.rejects(all(words.map('join', ['a'])), TypeError);
  // @ts-expect-error
  await fails('ERR_NO_SUCH_MEMBER', all(words.map('count', [1])));
  // @ts-expect-error
  await fails('ERR_NO_SUCH_MEMBER', all(words.map('missing', [1])));
});

test('broadcast and lease give typed proxies', async () => {
  await using words = await pool(Words, { args: ['#'], size: 1 });
  const [outcome] = await words.broadcast((object) => object.size('ab'));
  // @ts-expect-error
  assert.equal(outcome.value, 2);
  is<number | false>()(outcome.status === 'fulfilled' && outcome.value, 2);
  using lease = await words.lease();
  is<number>()(lease.pid, outcome.pid);
  is<string>()(await lease.object.join('a', 'b'), 'ab');
  // @ts-expect-error
  await assert.rejects(lease.object.join('a'), TypeError);
});

/** The first releases had no second argument, so their users' wrappers pass none. */
export function logged(options: import('forkline').SpawnOptions): import('forkline').SpawnOptions {
  return { ...options, onExit: (status) => options.onExit?.(status) };
}

export async function operated(request: import('node:async_hooks').AsyncLocalStorage<{ id: number }>) {
  const tracing: import('forkline').ContextCarrier<string> = {
    capture: () => 'trace',
    run: (trace, next, { method }) => (trace.length + method.length > 0 ? next() : undefined),
  };
  const reasons: import('forkline').ExitReason[] = [];
  const pages = await pool(() => ({ square: (n: number) => n * n }), {
    context: [request, tracing, { capture: () => 1, run: (_data, next) => next() }],
    permissions: { read: ['.', new URL('file:///')] },
    onExit: (_status, { reason }) => reasons.push(reason),
  });
  const running: number[] = pages.workers().flatMap(({ calls }) => calls.map(({ runningMs }) => runningMs));
  const stack: string = await pages.stack(1);
  // @ts-expect-error
  await pool(() => ({}), { context: { capture: () => 1 } });
  return [running, stack];
}
