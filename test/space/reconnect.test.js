import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connectSpace, createSpace } from 'forkline/space';
import { kill, tempFolder } from '../support/processes.js';

async function service(t, reconnect) {
  const folder = tempFolder(t);
  const uri = `unix://${folder}/space.sock`;
  const state = { start: async () => (state.owner = await createSpace({ dir: `${folder}/tuples`, listen: { uri } })) };
  await state.start();
  const space = await connectSpace(uri, { reconnect });
  return { state, space, close: () => Promise.all([space.close(), state.owner.close()]) };
}

const ENDS = {
  closes: (owner) => owner.close(),
  'is killed': (owner) => {
    kill(owner.pid);
    return owner.close();
  },
};

for (const [name, end] of Object.entries(ENDS)) {
  test(`when the owner ${name}, waits and subspaces go on with the next, and leases and watches end`, async (t) => {
    const { state, space, close } = await service(t, true);
    try {
      const jobs = space.subspace('jobs', ['job', Number]);
      await Promise.all([space.write(['leased']), space.write(['mine'], { ephemeral: true })]);
      const lease = await space.lease(['leased']);
      const watched = space
        .watch(['never'])
        .next()
        .then(
          ({ done }) => done,
          () => true,
        );
      const waits = Promise.all([
        jobs.take(['job', 1]),
        space.read(['job', 2]),
        space.lease(['job', 3]).then(({ tuple }) => tuple),
      ]);
      await space.readAll(['none']);
      await end(state.owner);
      assert.equal(await watched, true);
      await state.start();
      await Promise.all([1, 2, 3].map((n) => jobs.write(['job', n])));
      assert.deepEqual(
        await waits,
        [1, 2, 3].map((n) => ['job', n]),
      );
      await assert.rejects(lease.complete());
      await assert.rejects(jobs.write(['other']));
      assert.deepEqual([await space.readAll([String]), space.pid], [[['leased']], state.owner.pid]);
    } finally {
      await close();
    }
  });
}

test('a request rejects if the owner stays away, and a later one finds it back', async (t) => {
  const { state, space, close } = await service(t, { timeout: 1000 });
  try {
    const waiting = assert.rejects(space.take(['never']), { code: 'ERR_DISCONNECTED' });
    await space.write(['kept']);
    await state.owner.close();
    await waiting;
    await assert.rejects(space.write(['lost']), { code: 'ERR_DISCONNECTED' });
    await state.start();
    assert.deepEqual(await space.readAll([String]), [['kept']]);
  } finally {
    await close();
  }
  await assert.rejects(space.write(['late']), { code: 'ERR_SHUT_DOWN' });
});
