import assert from 'node:assert/strict';
import { chmodSync, chownSync, readdirSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { run, serve, sharedBuffer, spawn } from 'forkline';
import { tempFolder } from '../support/processes.js';
import { connected, served, TCP } from '../support/servers.js';

const object = { add: (a, b) => a + b };
const modeOf = (path) => statSync(path).mode & 0o777;
const pathOf = ({ uri }) => uri.slice('unix://'.length);

test('the socket has the mode whatever the umask, and goes with its server', async (t) => {
  const folder = tempFolder(t);
  const uri = `unix://${folder}/s`;
  for (const mode of [0o600, 0o660, 0o777]) {
    const server = await serve(object, { uri, mode });
    assert.deepEqual([modeOf(`${folder}/s`), readdirSync(folder)], [mode, ['s']]);
    await assert.rejects(serve(object, { uri, mode }), { code: 'EADDRINUSE' });
    assert.equal(await (await connected(t, server)).add(1, 2), 3);
    await server.close();
    assert.deepEqual(readdirSync(folder), []);
  }
});

test('it is at no moment more open than the mode', async (t) => {
  const path = `${tempFolder(t)}/s`;
  const state = new Int32Array(sharedBuffer(4));
  const watch = () => {
    const seen = new Set();
    while (Atomics.load(state, 0) === 0) seen.add(statSync(path, { throwIfNoEntry: false })?.mode);
    return [...seen].filter(Boolean).map((mode) => mode & 0o777);
  };
  const watcher = await spawn(() => ({ watch }));
  t.after(() => watcher.shutdown());
  const seeing = watcher.object.watch();
  for (let round = 0; round < 300; round++) await (await serve(object, { uri: `unix://${path}`, mode: 0o600 })).close();
  const last = await served(t, object, { uri: `unix://${path}`, mode: 0o600 });
  await new Promise((resolve) => setTimeout(resolve, 50));
  Atomics.store(state, 0, 1);
  assert.deepEqual([await seeing, modeOf(pathOf(last))], [[0o600], 0o600]);
});

test('a member of the group can connect, and another user cannot', { skip: process.getuid() !== 0 }, async (t) => {
  const folder = tempFolder(t);
  chownSync(folder, 0, 4242);
  chmodSync(folder, 0o2755);
  const tryAs = (gid, path) =>
    run(async () => {
      const { connect } = await import('node:net');
      process.setgroups([]);
      process.setgid(gid);
      process.setuid(65534);
      return new Promise((resolve) =>
        connect(path, () => resolve('connected')).on('error', ({ code }) => resolve(code)),
      );
    });
  const named = pathOf(await served(t, object, { uri: `unix://${folder}/s`, mode: 0o660 }));
  assert.deepEqual([await tryAs(4242, named), await tryAs(4243, named)], ['connected', 'EACCES']);

  const server = await serve(object, { mode: 0o660 });
  assert.deepEqual([await tryAs(0, pathOf(server)), await tryAs(4243, pathOf(server))], ['connected', 'EACCES']);
  await server.close();
  assert.equal(statSync(dirname(pathOf(server)), { throwIfNoEntry: false }), undefined);
});

test('a bad mode, or one for a network address, is refused by name', async () => {
  for (const options of [{ mode: 660 }, { mode: '660' }, { mode: -1 }, { ...TCP, mode: 0o600 }])
    await assert.rejects(serve(object, options), { code: 'ERR_INVALID_OPTION', message: /"mode"/ });
});
