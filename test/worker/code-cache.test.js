import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { run } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';

tidyAfterEach();

/** Preloaded in a child, this notes what V8 makes of the cache for the child's program. */
const SPY = `const vm = require('node:vm');
vm.Script = class extends vm.Script {
  constructor(text, options) {
    super(text, options);
    if (options?.filename?.endsWith('forkline-host.cjs'))
      globalThis.cache = { bytes: options.cachedData?.length ?? 0, isRejected: this.cachedDataRejected };
  }
};`;

test('children start from the first cache, then from a better one, and do without one that their flags do not fit', async (t) => {
  const spy = join(tempFolder(t), 'spy.cjs');
  writeFileSync(spy, SPY);
  const cacheOf = (options) => run(() => globalThis.cache, { env: { NODE_OPTIONS: `--require "${spy}"` }, ...options });

  const [first, second, third] = [await cacheOf(), await cacheOf(), await cacheOf()];
  assert.ok(first.bytes > 10_000, `the first cache has ${first.bytes} bytes`);
  assert.deepEqual([first, second], Array(2).fill({ bytes: first.bytes, isRejected: false }));
  assert.ok(third.bytes > first.bytes, `the cache has gone from ${first.bytes} to ${third.bytes} bytes`);
  assert.equal(third.isRejected, false);
  assert.deepEqual(await cacheOf({ execArgv: ['--no-lazy'] }), { bytes: third.bytes, isRejected: true });
  assert.deepEqual(await cacheOf(), third);
});
