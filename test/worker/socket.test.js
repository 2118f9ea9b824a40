import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, lstatSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, test } from 'node:test';
import { connect, spawn } from 'forkline';
import { runParent, startParent, watchFamily } from '../support/parents.js';
import { isRunning, kill, leaveStaleSocket, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';

const subject = new URL('../support/subject.js', import.meta.url);

async function assertServes({ uri }) {
  const client = await connect(uri);
  assert.equal(await client.object.add(40, 2), 42);
  await client.close();
}

describe('the temp socket', () => {
  test('lies in a private folder, which goes with the last worker', async () => {
    const [first, second] = await Promise.all([spawn(subject), spawn(subject)]);
    const folder = dirname(first.socket);
    assert.equal(lstatSync(folder).mode & 0o777, 0o700);
    kill(first.pid);
    await first.wait();
    assert.deepEqual(
      readdirSync(folder).map((name) => join(folder, name)),
      [second.socket],
    );
    await assertServes(second);
    await second.shutdown();
    assert.equal(existsSync(folder), false);
  });

  test('gets a new folder if something has cleaned the old one away', async () => {
    const first = await spawn(subject);
    rmSync(dirname(first.socket), { recursive: true });
    const second = await spawn(subject);
    assert.equal(await first.object.add(1, 2), 3);
    await first.shutdown();
    await assertServes(second);
    await second.shutdown();
    assert.equal(existsSync(dirname(second.socket)), false);
  });

  test('is not made with socket: false', async (t) => {
    const { said } = await runParent(t, async ({ spawn, subject, say }) => {
      const { object, socket, uri } = await spawn(subject, { socket: false });
      say([await object.add(1, 2), socket, uri, (await import('node:fs')).readdirSync(process.env.TMPDIR)]);
    });
    assert.deepEqual(said, [[3, '', '', []]]);
  });
});

describe('a socket path of your own', () => {
  const pathFor = (t) => join(tempFolder(t), `it's "my" $HOME *.sock`);

  test('replaces a stale socket, and is removed however the child ends', async (t) => {
    const socket = pathFor(t);
    for (const end of [(worker) => worker.shutdown(), (worker) => kill(worker.pid) ?? worker.wait()]) {
      leaveStaleSocket(socket);
      assert.ok(lstatSync(socket).isSocket());
      const worker = await spawn(subject, { socket });
      assert.equal(worker.socket, socket);
      await assertServes(worker);
      await end(worker);
      assert.deepEqual(readdirSync(dirname(socket)), []);
    }
  });

  test('goes to one of two workers that ask at once, and is then refused', async (t) => {
    const socket = pathFor(t);
    const outcomes = await Promise.allSettled([spawn(subject, { socket }), spawn(subject, { socket })]);
    assert.deepEqual(outcomes.map(({ reason }) => reason?.code).sort(), ['EADDRINUSE', undefined]);
    await assert.rejects(spawn(subject, { socket }), { code: 'EADDRINUSE', message: /running/ });
    const winner = outcomes.find(({ value }) => value).value;
    await assertServes(winner);
    await winner.shutdown();
  });

  test('leaves a file that is not a socket alone', async (t) => {
    const socket = pathFor(t);
    writeFileSync(socket, 'precious');
    await assert.rejects(spawn(subject, { socket }), { code: 'EADDRINUSE', message: /not a socket/ });
    assert.equal(readFileSync(socket, 'utf8'), 'precious');
  });

  test('is refused if it is too long, has no folder, or holds a line break', async (t) => {
    const folder = tempFolder(t);
    for (const name of ['x'.repeat(120), 'missing/a.sock', 'a\nb.sock']) {
      await assert.rejects(spawn(subject, { socket: join(folder, name) }), { code: 'ERR_INVALID_OPTION' });
    }
    assert.deepEqual(readdirSync(folder), []);
  });

  const startStuck = async (t, socket) => {
    const main = async ({ spawn, subject, say }, socket) => {
      const { object } = await spawn(subject, { socket });
      await object.enter('in a native call', () => say('stuck'));
    };
    const parent = startParent(t, main, { args: [socket] });
    await parent.heard();
    return parent;
  };

  test('is removed when the parent is killed and the child is stuck', async (t) => {
    const socket = pathFor(t);
    const { pid } = await startStuck(t, socket);
    const family = watchFamily(t, { pid, tmp: dirname(socket) });
    kill(pid);
    await family.gone();
  });

  test("is left to the killed parent's successor", async (t) => {
    const socket = pathFor(t);
    const parent = await startStuck(t, socket);
    const { pids } = watchFamily(t, parent);
    rmSync(socket);
    const successor = createServer((client) => client.on('error', () => {}).resume()).listen(socket);
    t.after(() => successor.close());
    await once(successor, 'listening');
    kill(parent.pid);
    await until(() => !pids.some(isRunning), 'the guardian to finish');
    assert.ok(existsSync(socket));
  });
});
