// A request that is passed to a worker does there what it does in-process.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { PassThrough, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { connect, spawn } from 'forkline';
import { tidyAfterEach } from '../../support/tidy.js';
import { until } from '../../support/wait.js';

const { keep, objectOf } = tidyAfterEach();
const make = () => ({
  /** Listens for no error. */
  pipe: (source) =>
    new Promise((resolve) =>
      source
        .on('close', () => resolve(source.errored?.code))
        .pipe(new PassThrough())
        .resume(),
    ),
  read: (source) => source.toArray().catch((error) => error.code),
  async refuse(source) {
    for await (const _ of source) throw new Error('no');
  },
  refuseInPipeline: (source) =>
    pipeline(source, new Writable({ write: (_chunk, _encoding, done) => done(new Error('no')) })),
  drop: (source) => once(source, 'data').then(() => void source.destroy()),
  head: ({ method, url, headers }) => [method, url, headers.tag],
  field: (source, name) => source[name],
});

/** Starts an upload that does not end. Gives the server's request and response, and the client. */
async function upload(t) {
  const server = createServer().listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const { port } = server.address();
  const client = request({
    host: '127.0.0.1',
    port,
    method: 'POST',
    path: '/a?b',
    headers: { tag: 'x' },
    agent: false,
  });
  const answer = new Promise((resolve) =>
    client.on('response', ({ statusCode }) => resolve(statusCode)).on('error', ({ code }) => resolve(code)),
  );
  client.write(Buffer.alloc(10_000));
  const [req, res] = await once(server, 'request');
  return { req, res, client, answer };
}

async function assertAlike(expected, scenario) {
  const object = await objectOf(spawn(make));
  assert.deepEqual([await scenario(make()), await scenario(object)], [expected, expected]);
}

test('a client that hangs up ends the request, and crashes nothing', (t) =>
  assertAlike('ECONNRESET', async (object) => {
    const { req, client } = await upload(t);
    const ended = object.pipe(req);
    await until(() => req.readableDidRead, 'the first read');
    client.destroy();
    return ended;
  }));

for (const [method, expected] of Object.entries({ refuse: 422, refuseInPipeline: 422, drop: 'ECONNRESET' })) {
  test(`after ${method} the client gets ${expected}`, (t) =>
    assertAlike(expected, async (object) => {
      const { req, res, answer } = await upload(t);
      await object[method](req).catch(() => {});
      await until(() => req.destroyed, 'the request to end');
      res.writeHead(422).end();
      return answer;
    }));
}

test('a stream that is destroyed with no error only closes, and an error that is handled here is no crash there', () =>
  assertAlike([undefined, 'ERR_STREAM_PREMATURE_CLOSE', 'E_OWN'], async (object) => {
    const error = Object.assign(new Error('own'), { code: 'E_OWN' });
    const outcomes = [];
    for (const [method, reason] of [['pipe'], ['read'], ['pipe', error]]) {
      const source = new PassThrough().on('error', () => {});
      source.write('a');
      const ended = object[method](source);
      await until(() => source.readableDidRead, 'the first read');
      source.destroy(reason);
      outcomes.push(await ended);
    }
    return outcomes;
  }));

test('a request has its head, and reading any field that has stayed behind gives a warning', async (t) => {
  await assertAlike(['POST', '/a?b', 'x'], async (object) => object.head((await upload(t)).req));
  const worker = await keep(spawn(make));
  const client = await connect(worker.uri);
  for (const [object, name] of [
    [worker.object, 'user'],
    [client.object, 'url'],
  ]) {
    const warning = once(process, 'warning');
    assert.equal(await object.field(Object.assign((await upload(t)).req, { user: 'ann' }), name), undefined);
    assert.match((await warning)[0].message, new RegExp(`"${name}" of a stream.*argument`));
  }
  await client.close();
});
