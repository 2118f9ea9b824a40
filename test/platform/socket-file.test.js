import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { serve } from 'forkline';
import { leaveStaleSocket, startNode, tempFolder } from '../support/processes.js';
import { connected, pair } from '../support/servers.js';

const api = { ping: () => 'pong' };

async function serveElsewhere(t, options, { env, more = '' } = {}) {
  const script = `const server = await (await import('forkline')).serve({}, ${JSON.stringify(options)}); ${more}; console.log(server.uri);`;
  const node = startNode(t, ['--input-type=module', '-e', script], { env });
  await node.line();
  return node;
}

test('a stale socket is replaced', async (t) => {
  const path = `${tempFolder(t)}/s`;
  const { child, ended } = await serveElsewhere(t, { uri: `unix://${path}` });
  child.kill('SIGKILL');
  await ended;
  assert.equal(existsSync(path), true);
  const { server, remote } = await pair(t, api, { uri: `unix://${path}` });
  assert.equal(await remote.ping(), 'pong');
  await server.close();
  assert.equal(existsSync(path), false);
});

test('a live socket, another file and a missing folder are left alone and reported', async (t) => {
  const folder = tempFolder(t);
  const { server, remote } = await pair(t, api, { uri: `unix://${folder}/live` });
  await assert.rejects(serve({}, { uri: server.uri }), { code: 'EADDRINUSE', message: /is running/ });
  assert.equal(await remote.ping(), 'pong');
  writeFileSync(`${folder}/file`, 'kept');
  await assert.rejects(serve({}, { uri: `unix://${folder}/file` }), { code: 'EADDRINUSE', message: /not a socket/ });
  for (const path of ['missing/s', 'file/s', 'file/deeper/s']) {
    await assert.rejects(serve({}, { uri: `unix://${folder}/${path}` }), { code: 'ERR_INVALID_OPTION' });
  }
  assert.equal(readFileSync(`${folder}/file`, 'utf8'), 'kept');
  assert.deepEqual(readdirSync(folder).sort(), ['file', 'live']);
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  test(`${signal} ends a serving process, and its sockets go`, async (t) => {
    const folder = tempFolder(t);
    const more = `await (await import('forkline')).serve({})`;
    const { child, ended } = await serveElsewhere(t, { uri: `unix://${folder}/s` }, { env: { TMPDIR: folder }, more });
    assert.equal(readdirSync(folder).length, 2);
    child.kill(signal);
    assert.equal((await ended).signal, signal);
    assert.deepEqual(readdirSync(folder), []);
  });
}

test('a process that handles a signal keeps its socket until it exits', async (t) => {
  const path = `${tempFolder(t)}/s`;
  const more = `process.on('SIGHUP', () => console.log('handled')).on('SIGTERM', () => process.exit(3))`;
  const { child, line, ended } = await serveElsewhere(t, { uri: `unix://${path}` }, { more });
  child.kill('SIGHUP');
  await line();
  assert.equal(existsSync(path), true);
  child.kill('SIGTERM');
  assert.equal((await ended).code, 3);
  assert.equal(existsSync(path), false);
});

test('where a full backlog refuses as a dead server does, a live socket is still left alone', async (t) => {
  const folder = tempFolder(t);
  const { server } = await pair(t, api, { uri: `unix://${folder}/live` });
  symlinkSync(folder, `${folder}/link`);
  mkdirSync(`${folder}/other`);
  leaveStaleSocket(`${folder}/other/live`);
  const script = `import net from 'node:net';
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    net.connect = () => new net.Socket().destroy(Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }));
    (await import('node:module')).syncBuiltinESMExports();
    const { serve } = await import('forkline');
    for (const path of ['live', 'link/live', 'other/live']) {
      console.log(await serve({}, { uri: 'unix://${folder}/' + path }).then((made) => made.close(), ({ code }) => code));
    }`;
  const { stdout } = await startNode(t, ['--input-type=module', '-e', script]).ended;
  assert.equal(stdout, 'EADDRINUSE\nEADDRINUSE\nundefined\n');
  assert.equal(await (await connected(t, server)).ping(), 'pong');
});
