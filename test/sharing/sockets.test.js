import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer, Socket } from 'node:net';
import { test } from 'node:test';
import { TLSSocket } from 'node:tls';
import { evaluate, pool, run, spawn, sync, transfer, withOptions } from 'forkline';
import WebSocket, { WebSocketServer } from 'ws';
import { runParent } from '../support/parents.js';
import { pair, TCP } from '../support/servers.js';
import { tidyAfterEach } from '../support/tidy.js';
import { until } from '../support/wait.js';
import { connection, descriptorsOf, listening, SUBJECT } from './support.js';

const { keep, objectOf } = tidyAfterEach();
const handles = true;

test('the child gets a real socket, and the parent has it no longer', async (t) => {
  const object = await objectOf(
    spawn(
      () => ({ look: (given) => [given instanceof Socket, given.remotePort, given.allowHalfOpen, !given.end('hi')] }),
      { handles },
    ),
  );
  const { client, socket, server, heard } = await connection(t, { allowHalfOpen: true });
  assert.deepEqual(await object.look(transfer(socket)), [true, client.localPort, true, false]);
  assert.equal(String(await heard), 'hi');
  assert.ok(socket.destroyed);
  assert.equal(await new Promise((resolve) => server.getConnections((_, count) => resolve(count))), 0);
});

test('no byte is lost: not those read, put back, half decoded or still in the system', async (t) => {
  const object = await objectOf(spawn(SUBJECT, { handles }));
  const text = Buffer.from(`é${'x€'.repeat(300_000)}`);
  const ways = {
    buffered: (socket) => until(() => socket.readableLength > 0, 'bytes').then(() => transfer(socket)),
    'put back': (socket) =>
      new Promise((resolve) =>
        socket.once('data', (bytes) => {
          socket.unshift(bytes);
          resolve(transfer(socket));
        }),
      ),
    decoded: (socket) => ways.buffered(socket.setEncoding('utf8')),
  };
  for (const [name, way] of Object.entries(ways)) {
    const { client, socket, heard } = await connection(t);
    // The first part ends in the middle of a character.
    client.write(text.subarray(0, 4));
    const marked = await way(socket);
    client.end(text.subarray(4));
    await object.reflect(marked);
    assert.ok((await heard).equals(text), name);
  }
});

test('a client that has finished before the handover is still answered', async (t) => {
  const object = await objectOf(spawn(SUBJECT, { handles }));
  const { client, socket, heard } = await connection(t);
  client.end('all of it');
  await until(() => socket._readableState.ended, 'the end to be read');
  await object.reflect(transfer(socket));
  assert.equal(String(await heard), 'all of it');
});

test("what the sender has written comes before the receiver's bytes, and a slow client holds up no other call", async (t) => {
  const object = await objectOf(spawn(SUBJECT, { handles }));
  const { client, socket, heard } = await connection(t);
  const bytes = randomBytes(16 * 2 ** 20);
  client.pause();
  socket.write(bytes);
  socket.cork();
  socket.write('corked ');
  await object.say(transfer(socket), 'last');
  assert.equal(await object.echo(1), 1);
  client.resume();
  assert.ok((await heard).equals(Buffer.concat([bytes, Buffer.from('corked last')])));
});

test('a socket can come back, be made in a child, go to a callback, and go to run()', async (t) => {
  const object = await objectOf(spawn(SUBJECT, { handles }));
  const ways = {
    result: async (socket) => (await object.handBack(transfer(socket))).end('done'),
    sync: (socket) => sync(object).say(transfer(socket), 'done'),
    args: (socket) =>
      run((given) => new Promise((resolve) => given.end('done', resolve)), { args: [transfer(socket)], handles }),
    callback: (socket) =>
      evaluate(
        object,
        async (_, get) => void (await get()).end('done'),
        async () => transfer(socket),
      ),
  };
  for (const [name, way] of Object.entries(ways)) {
    const { socket, heard } = await connection(t);
    await way(socket);
    assert.equal(String(await heard), 'done', name);
  }
  const server = await listening(
    t,
    createServer((socket) => socket.end('hello')),
  );
  assert.equal(String((await once(await object.dial(server.address().port), 'data'))[0]), 'hello');
});

test('calls keep their order, with hundreds of sockets under way', async (t) => {
  const object = await objectOf(
    spawn(
      () => {
        let count = 0;
        return {
          next(socket) {
            socket?.end(`${count}`);
            return count++;
          },
        };
      },
      { handles },
    ),
  );
  const pairs = await Promise.all(Array.from({ length: 400 }, () => connection(t)));
  const order = await Promise.all(pairs.flatMap(({ socket }) => [object.next(transfer(socket)), object.next()]));
  assert.deepEqual(order, [...order.keys()]);
  assert.deepEqual(
    (await Promise.all(pairs.map(({ heard }) => heard))).map(Number),
    pairs.map((_, index) => 2 * index),
  );
});

test('an HTTP server in a pool serves sockets that are routed by key, when the client speaks first', async (t) => {
  const workers = await keep(pool(SUBJECT, { size: 2, handles }));
  const front = createServer((socket) => {
    socket.once('data', (bytes) => {
      socket.unshift(bytes);
      void withOptions(workers.object, { key: String(bytes).split(' ')[1] }).serveHttp(transfer(socket));
    });
  });
  const { port } = (await listening(t, front)).address();
  const body = 'b'.repeat(200_000);
  const ask = async (user) => {
    const options = { method: 'POST', body, headers: { connection: 'close' } };
    const answer = await (await fetch(`http://127.0.0.1:${port}/${user}`, options)).json();
    assert.ok(answer.body === body && answer.url === `/${user}`);
    return answer.pid;
  };
  const users = Array.from({ length: 20 }, (_, index) => index);
  const pids = await Promise.all(users.map(ask));
  assert.deepEqual(await Promise.all(users.map(ask)), pids);
  assert.equal(new Set(pids).size, 2);
});

test('ws serves upgraded sockets, each room in one worker', async (t) => {
  const rooms = await keep(
    pool(
      () => {
        const server = new WebSocketServer({ noServer: true });
        const talk = (client) => client.on('message', (text) => client.send(`${text} ${process.pid}`));
        return { join: (request, socket, head) => server.handleUpgrade(request, socket, head, talk) };
      },
      { size: 2, handles },
    ),
  );
  const front = createHttpServer().on('upgrade', ({ method, url, headers }, socket, head) => {
    void withOptions(rooms.object, { key: url }).join({ method, url, headers }, transfer(socket), head);
  });
  const { port } = (await listening(t, front)).address();
  const visit = async (room) => {
    const client = new WebSocket(`ws://127.0.0.1:${port}/${room}`);
    await once(client, 'open');
    client.send(`room ${room}`);
    const [, said, pid] = String((await once(client, 'message'))[0]).split(' ');
    client.terminate();
    assert.equal(said, `${room}`);
    return pid;
  };
  const names = Array.from({ length: 12 }, (_, index) => index);
  const pids = await Promise.all(names.map(visit));
  assert.deepEqual(await Promise.all(names.map(visit)), pids);
  assert.equal(new Set(pids).size, 2);
});

test('a call that fails leaves its socket open nowhere, and is not retried', async (t) => {
  const workers = await keep(pool(SUBJECT, { size: 1, maxQueue: 1, retries: 2, handles }));
  const { object } = workers;
  const plain = await objectOf(spawn(SUBJECT));
  const single = await objectOf(spawn(SUBJECT, { handles }));
  const { remote } = await pair(t, { keep() {} }, TCP);
  const ended = await spawn(SUBJECT, { handles });
  await ended.shutdown();
  const whileBusy = async (calls, task) => {
    const busy = Array.from({ length: calls }, () => object.wait(50));
    await task().finally(() => Promise.all(busy));
  };
  const failures = [
    [/without "handles"\. Give it the option/, (socket) => plain.keep(socket)],
    [/works only in the arguments and the result/, (socket) => remote.keep(socket)],
    [/works only in the arguments and the result/, (socket) => workers.map('keep', [socket]).next()],
    [/is a symbol/, (socket) => object.keep(Symbol(), { deep: [socket] })],
    [/no such method/, (socket) => object.missing(socket)],
    [/It failed/, (socket) => object.fail(socket)],
    [/shut down/, (socket) => ended.object.keep(socket)],
    [/queue is full/, (socket) => whileBusy(2, () => object.keep(socket))],
    [/timeout/, (socket) => whileBusy(1, () => withOptions(object, { signal: AbortSignal.timeout(1) }).keep(socket))],
    [/blocked in a sync call/, async (socket) => sync(single).handBack(socket)],
    [/SIGKILL/, (socket) => object.die(socket)],
  ];
  for (const [message, call] of failures) {
    const { socket, heard } = await connection(t);
    await assert.rejects(call(transfer(socket)), { message });
    // The client sees the end only when no process has the socket.
    await heard;
  }
  assert.equal(workers.stats().restarts, 1);
});

test('a socket in an answer that comes too late is closed', async (t) => {
  const object = await objectOf(spawn(SUBJECT, { handles }));
  const server = await listening(t, createServer());
  const closed = once(server, 'connection').then(([socket]) => once(socket, 'close'));
  await assert.rejects(withOptions(object, { timeout: 1 }).dial(server.address().port, 50), { code: 'ERR_TIMEOUT' });
  await closed;
});

test('workers that are killed, recycled or reloaded take their sockets along, and leave no descriptor', async (t) => {
  const workers = await keep(pool(SUBJECT, { size: 1, recycle: { calls: 3 }, handles, socket: false }));
  const sockets = () => descriptorsOf().filter((link) => link.startsWith('socket')).length;
  const before = sockets();
  const recycle = () => Promise.all([1, 2, 3].map(() => workers.object.pid()));
  for (const end of [() => workers.object.die().catch(() => {}), recycle, () => workers.reload()]) {
    await workers.reload();
    const { socket, server, heard } = await connection(t);
    await workers.object.shout(transfer(socket));
    await end();
    await heard;
    server.close();
  }
  await workers.object.pid();
  await until(
    () => sockets() === before,
    () => `${sockets()} sockets to be ${before}`,
  );
});

test('a worker with an open socket is not idle, and keeps its parent running', async (t) => {
  const workers = await keep(pool(SUBJECT, { min: 0, max: 1, idleTimeout: 10, handles }));
  const { client, socket, heard } = await connection(t);
  await workers.object.shout(transfer(socket));
  await new Promise((resolve) => setTimeout(resolve, 200));
  client.end('still here');
  assert.equal(String(await heard), 'STILL HERE');
  await until(() => workers.workers().length === 0, 'the worker to go');

  const server = await listening(t, createServer());
  const said = once(server, 'connection').then(([peer]) => once(peer, 'data'));
  const main = async ({ spawn, transfer }, port) => {
    const given = (await import('node:net')).connect(port, '127.0.0.1');
    await new Promise((resolve) => given.once('connect', resolve));
    const later = (socket) => void setTimeout(() => socket.end('late'), 200);
    const { object } = await spawn(() => ({ later }), { handles: true });
    await object.later(transfer(given));
  };
  const { code, stderr } = await runParent(t, main, { args: [server.address().port] });
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  assert.equal(String((await said)[0]), 'late');
});

test('what cannot be handed over is refused with the reason, and stays as it was', async (t) => {
  const refused = (handle, message) => assert.throws(() => transfer(handle), { code: 'ERR_UNSENDABLE', message });
  const { socket, server } = await connection(t);
  const secure = new TLSSocket(socket);
  refused(secure, /is a TLS socket/);
  secure.destroy();
  refused(new Socket(), /is not connected/);
  const connecting = connect(server.address().port, '127.0.0.1');
  refused(connecting, /still connecting/);
  refused(connecting.destroy(), /has closed/);
  refused(createServer(), /is not listening/);
  refused(createSocket('udp4').unref(), /is not bound/);
  assert.throws(() => transfer({}), { code: 'ERR_INVALID_OPTION', message: /argument of transfer\(\)/ });

  const http = createHttpServer((request, response) => {
    refused(request.socket, /HTTP parser/);
    response.setHeader('connection', 'close').end('whole');
  });
  assert.equal(await (await fetch(`http://127.0.0.1:${(await listening(t, http)).address().port}`)).text(), 'whole');

  const object = await objectOf(spawn(SUBJECT, { handles }));
  const twice = transfer((await connection(t)).socket);
  await object.keep(twice);
  await assert.rejects(object.keep(twice), { message: /handed over already/ });
});

test('without transfer() a socket travels as a stream', async (t) => {
  const object = await objectOf(
    spawn(() => ({ read: async (stream) => [stream instanceof Socket, `${await stream.toArray()}`] }), { handles }),
  );
  const { client, socket } = await connection(t);
  client.end('bytes');
  assert.deepEqual(await object.read(socket), [false, 'bytes']);
});

test('served code, its preloads and its programs see no IPC channel', async () => {
  const seen = () => [process.send, process.channel, process.connected, process.env.NODE_CHANNEL_FD, globalThis.early];
  const execArgv = ['--import', 'data:text/javascript,globalThis.early=process.send'];
  assert.deepEqual((await run(seen, { handles, execArgv })).filter(Boolean), []);
  assert.equal(await run(() => `${execSync('ls /proc/self/fd')}`, { handles }), `${execSync('ls /proc/self/fd')}`);
});

test('a UDP socket leaves with the datagrams that wait in it', async (t) => {
  const workers = await keep(pool(SUBJECT, { size: 2, handles }));
  const [udp, client] = [createSocket('udp4'), createSocket('udp4')];
  t.after(() => client.close());
  await once(udp.bind(0, '127.0.0.1'), 'listening');
  const closed = once(udp, 'close');
  const { port } = transfer(udp).address();
  await new Promise((resolve) => client.send('early', port, '127.0.0.1', resolve));
  const reply = once(client, 'message');
  const outcomes = await workers.broadcast((object) => object.replyOn(udp));
  assert.deepEqual(
    outcomes.map(({ reason }) => reason),
    [undefined, undefined],
  );
  assert.equal(String((await reply)[0]), 'early back');
  await closed;
  await new Promise((resolve) => udp.close(resolve));
});
