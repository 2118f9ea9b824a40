import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { run } from 'forkline';
import { runParent } from '../support/parents.js';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

tidyAfterEach();

/** Preloaded in a child, this notes what V8 makes of the cache for the child's program. */
const SPY = `const vm = require('node:vm');
vm.Script = class extends vm.Script {
  constructor(text, options) {
    super(text, options);
    if (!options?.filename?.endsWith('forkline-parts.cjs') || !options.cachedData) return;
    const cache = (globalThis.cache ??= { bytes: 0, isRejected: false });
    cache.bytes += options.cachedData.length;
    cache.isRejected ||= this.cachedDataRejected;
  }
};`;

test('children start from the first cache, and then from a better one that a child with the same flags has made', async (t) => {
  const spy = join(tempFolder(t), 'spy.cjs');
  writeFileSync(spy, SPY);
  const cacheOf = (options) =>
    run(() => globalThis.cache, { env: { NODE_OPTIONS: `--require ${JSON.stringify(spy)}` }, ...options });

  const [first, second, third] = [await cacheOf(), await cacheOf(), await cacheOf()];
  assert.ok(first.bytes > 10_000, `the first cache has ${first.bytes} bytes`);
  assert.deepEqual([first, second], Array(2).fill({ bytes: first.bytes, isRejected: false }));
  assert.ok(third.bytes > first.bytes, `the cache has gone from ${first.bytes} to ${third.bytes} bytes`);
  assert.equal(third.isRejected, false);
  const flagged = () => cacheOf({ execArgv: ['--no-opt'] });
  assert.deepEqual([await flagged(), await flagged()], Array(2).fill({ bytes: first.bytes, isRejected: true }));
  assert.equal((await flagged()).isRejected, false);
  assert.deepEqual(await cacheOf(), third);
});

test('maxHeapMb is a flag of V8, and yet the cache fits, and the limit holds in the child and in its threads', async (t) => {
  const spy = join(tempFolder(t), 'spy.cjs');
  writeFileSync(spy, SPY);
  const look = async () => {
    const { Worker } = await import('node:worker_threads');
    const limit = 'process.getBuiltinModule("node:v8").getHeapStatistics().heap_size_limit';
    const thread = new Worker(`require('node:worker_threads').parentPort.postMessage(${limit})`, { eval: true });
    const ofThread = await new Promise((resolve) => thread.once('message', resolve));
    const limits = [process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit, ofThread];
    return { limits, isRejected: globalThis.cache.isRejected, variable: process.env.FORKLINE_PARENT_HEAP };
  };
  const { limits, ...rest } = await run(look, {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(spy)}` },
    maxHeapMb: 100,
  });
  assert.deepEqual(rest, { isRejected: false, variable: undefined });
  for (const limit of limits) assert.ok(limit < 400 * 2 ** 20, `${limit} bytes`);
});

// From Node 22 on, libuv gives pipes smaller buffers, which the cache does not fit.
const hasRoom = process.platform === 'linux' && process.version.startsWith('v20.');

test('a first child boots while its parent is still busy', { skip: !hasRoom }, async (t) => {
  const main = async ({ run, say }, mark) => {
    const { existsSync } = await import('node:fs');
    const spy = `const { Script } = require('node:vm'); require('node:vm').Script = class extends Script {
      constructor(text, options) { super(text, options); if (options?.cachedData) require('node:fs').writeFileSync('${mark}', ''); }
    }`;
    (await import('node:fs')).writeFileSync(`${mark}.cjs`, spy);
    const running = run(() => 1, { execArgv: ['--require', `${mark}.cjs`] });
    for (const until = Date.now() + 20_000; !existsSync(mark) && Date.now() < until; );
    say([existsSync(mark), await running]);
  };
  assert.deepEqual((await runParent(t, main, { args: [join(tempFolder(t), 'booted')] })).said, [[true, 1]]);
});
