import assert from 'node:assert/strict';
import { test } from 'node:test';
import { evaluate, ref, spawn, sync } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
/** Where release 0.1.0 looks. */
const lasting = globalThis[Symbol.for('forkline.shared.1')];

test('an earlier release finds the lasting fields, and none of the others', async () => {
  sync(await objectOf(spawn(Map)));
  const marked = ref({});
  assert.ok(lasting.get('registry').marked.has(marked));
  for (const key of ['guardian', 'syncProxies', 'classIds']) assert.equal(lasting.has(key), false, key);
});

test("sync and evaluate refuse another release's proxy, and say why", async () => {
  const proxy = {};
  lasting.get('registry').proxies.set(proxy, { target: { takesCode: true }, member: { path: [] } });
  const refusal = { code: 'ERR_UNSUPPORTED', message: /another release/ };
  assert.throws(() => sync(proxy), refusal);
  await assert.rejects(
    evaluate(proxy, () => 1),
    refusal,
  );
});
