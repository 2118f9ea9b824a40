import assert from 'node:assert/strict';
import { test } from 'node:test';
import { evaluate, spawn, sync } from 'forkline';

/**
 * Runs one use of a library in this process, through `evaluate` and through `sync`, and wants the same answer of each.
 * `use` may await, which a value from a sync proxy takes as well as a promise.
 */
export function sameEverywhere<Library, Args extends unknown[]>(
  name: string,
  load: () => Promise<Library>,
  use: (library: Library, ...args: Args) => unknown,
  makeArgs: () => Args = () => [] as unknown as Args,
): void {
  test(name, async (t) => {
    const expected = await use(await load(), ...makeArgs());
    assert.ok(JSON.stringify(expected).length > 10, 'the use gives an answer');
    const worker = await spawn<unknown>(load);
    t.after(() => worker.shutdown());
    // A listener does not keep a program running.
    void worker.wait();
    assert.deepEqual(await evaluate(worker.object, use as never, ...makeArgs()), expected, 'through evaluate');
    assert.deepEqual(await use(sync(worker.object) as Library, ...makeArgs()), expected, 'through sync');
  });
}
