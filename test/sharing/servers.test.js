import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer as createHttpServer, get } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { json, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { pool, spawn, transfer } from 'forkline';
import { defer } from '../support/defer.js';
import { startParent, watchFamily } from '../support/parents.js';
import { kill, tempFolder } from '../support/processes.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';
import { listening, SUBJECT } from './support.js';

const { keep, objectOf } = tidyAfterEach();
const handles = true;
const ask = (where) =>
  new Promise((resolve, reject) =>
    get({ host: '127.0.0.1', ...where, agent: false }, resolve).on('error', reject),
  ).then(json);
const askMany = async (where, count = 40) =>
  new Set((await Promise.all(Array.from({ length: count }, () => ask(where)))).map(({ pid }) => pid));

test('every worker accepts on one port, after the parent has closed its server', async (t) => {
  const workers = await keep(pool(SUBJECT, { size: 2, handles }));
  const server = await listening(t, createServer());
  const { port } = server.address();
  await workers.broadcast((object) => object.listenOn(transfer(server)));
  server.close();
  const pids = new Set();
  await until(async () => {
    for (const pid of await askMany({ port })) pids.add(pid);
    return pids.size === 2;
  }, 'both workers to answer');
  await workers.shutdown();
  await assert.rejects(ask({ port }), { code: 'ECONNREFUSED' });
});

test('a parent with no listener passes on what it accepts, also before any worker has the server', async (t) => {
  const server = transfer(await listening(t, createHttpServer()));
  const { port } = server.address();
  const early = askMany({ port });
  const { object, pid } = await keep(spawn(SUBJECT, { handles }));
  await object.answerOn(server);
  assert.deepEqual([...(await early), ...(await askMany({ port }))], [pid, pid]);
});

test('a parent with a listener takes its share, and a worker without one takes none', async (t) => {
  const server = await listening(
    t,
    createHttpServer((_, response) => response.end('{"pid":"parent"}')),
  );
  const object = await objectOf(spawn(SUBJECT, { handles }));
  await object.keep(transfer(server));
  assert.deepEqual([...(await askMany({ port: server.address().port }))], ['parent']);
});

test('a worker that closes the server gets no more of its connections', async (t) => {
  const server = transfer(await listening(t, createServer()));
  const [first, second] = await Promise.all([0, 1].map(() => keep(spawn(SUBJECT, { handles }))));
  for (const { object } of [first, second]) await object.listenOn(server);
  const asking = askMany({ port: server.address().port }, 100);
  await first.object.closeKept();
  await asking.catch((error) => assert.equal(error.code, 'ECONNRESET'));
  assert.deepEqual([...(await askMany({ port: server.address().port }))], [second.pid]);
});

test('a server that the source captures reaches every later worker', async (t) => {
  const server = transfer(await listening(t, createServer()));
  const factory = () => createHttpServer((_, response) => response.end(`{"pid":${process.pid}}`)).listen(server);
  const workers = await keep(pool(factory, { size: 1, handles }));
  const seen = new Set();
  for (const end of [() => workers.reload(), ([pid]) => kill(pid), () => {}]) {
    const pids = [...(await askMany({ port: server.address().port }))];
    assert.equal(pids.length, 1);
    seen.add(pids[0]);
    await end(pids);
    if (seen.size < 3) await until(() => workers.workers().every(({ pid }) => pid !== pids[0]), 'the worker to go');
  }
  assert.equal(seen.size, 3);
});

test('a worker that is blocked is passed no connection', async (t) => {
  const server = transfer(await listening(t, createHttpServer()));
  const [blocked, free] = await Promise.all([0, 1].map(() => keep(spawn(SUBJECT, { handles }))));
  for (const { object } of [blocked, free]) await object.answerOn(server);
  process.kill(blocked.pid, 'SIGSTOP');
  defer(t, () => kill(blocked.pid));
  for (let burst = 0; burst < 5; burst++)
    assert.deepEqual([...(await askMany({ port: server.address().port }))], [free.pid]);
  process.kill(blocked.pid, 'SIGCONT');
});

test('workers that only serve a port are replaced however often they die', async (t) => {
  const server = transfer(await listening(t, createHttpServer()));
  const factory = () => server.on('request', (_, response) => response.end(`{"pid":${process.pid}}`));
  const workers = await keep(pool(factory, { size: 1, handles }));
  const warned = once(process, 'warning');
  for (let death = 0; death < 6; death++) {
    const { pid } = await ask({ port: server.address().port });
    kill(pid);
    await until(() => !workers.pids.includes(pid), 'the worker to go');
  }
  assert.match((await warned)[0].message, /keep dying before their first call, so the next starts after a pause/);
});

test("a Unix server is shared too, and a child's server can go to its parent", async (t) => {
  const { object, pid } = await keep(spawn(SUBJECT, { handles }));
  const path = `${tempFolder(t)}/s`;
  const local = transfer(await listening(t, createServer(), { path }));
  await assert.rejects(object.listenOn(local), { code: 'ERR_UNSUPPORTED', message: /cannot be given to listen/ });
  await object.greetOn(local);
  for (let visit = 0; visit < 10; visit++) assert.equal(await text(connect(path)), `${pid}`);

  const server = (await object.listen()).on('connection', (socket) => socket.end('parent'));
  t.after(() => server.close());
  for (let visit = 0; visit < 10; visit++)
    assert.equal(await text(connect(server.address().port, '127.0.0.1')), 'parent');
});

test('a TLS server is refused, and a failed call leaves a server to its sender', async (t) => {
  const secure = await listening(t, createHttpsServer());
  assert.throws(() => transfer(secure), { code: 'ERR_UNSENDABLE', message: /TLS server/ });
  const server = await listening(
    t,
    createServer((socket) => socket.end('mine')),
  );
  const { port } = server.address();
  const object = await objectOf(spawn(SUBJECT, { handles }));
  await assert.rejects(object.fail(transfer(server)), { message: 'It failed.' });
  assert.equal(await text(connect(port, '127.0.0.1')), 'mine');
  server.close();
  await assert.rejects(object.keep(server), { message: /server given to transfer\(\) has closed/ });
  await assert.rejects(text(connect(port, '127.0.0.1')), { code: 'ECONNREFUSED' });
});

test('the port is served while the parent lives, and is free once the parent is killed', async (t) => {
  const main = async ({ pool, transfer, say }, module) => {
    const server = (await import('node:net')).createServer().listen(0, '127.0.0.1');
    const workers = await pool(module, { size: 2, handles: true });
    await workers.broadcast((object) => object.listenOn(transfer(server)));
    const { port } = server.address();
    server.close(() => say(port));
  };
  const parent = startParent(t, main, { args: [SUBJECT.href] });
  const port = await parent.heard();
  const { pids, gone } = watchFamily(t, parent);
  for (const pid of await askMany({ port })) assert.ok(pids.includes(pid));
  kill(parent.pid);
  await gone();
  await assert.rejects(ask({ port }), { code: 'ECONNREFUSED' });
});
