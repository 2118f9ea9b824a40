import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

tidyAfterEach();

test('children start from the first cache, from a better one, and with flags that fit neither', async () => {
  const variants = [{}, { maxMessageBytes: 4096 }, {}, {}, {}, { maxHeapMb: 64 }, { execArgv: ['--no-lazy'] }];
  for (const [index, options] of variants.entries()) {
    assert.deepEqual(await run((n) => ({ n }), { ...options, args: [index] }), { n: index });
  }
});
