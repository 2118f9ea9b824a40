// Each peer here speaks the protocol by hand, and gets it wrong.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { test } from 'node:test';
import { connect, spawn } from 'forkline';
import { FrameStream } from '../../src/rpc/frame-stream.js';
import { Link, Type } from '../../src/rpc/messages.js';
import { greet, welcome } from '../../src/transport/handshake.js';
import { tempFolder } from '../support/processes.js';
import { pair, plainServer, portOf, received, SECRET, TCP } from '../support/servers.js';
import { until } from '../support/wait.js';

const TERMS = { maxMessageBytes: 2 ** 25, addresses: true };
const api = { echo: (value) => value };

function header(type, size, flags = 0) {
  const bytes = Buffer.alloc(16);
  bytes.writeUInt32LE(size);
  bytes.set([type, flags], 4);
  return bytes;
}

/** `goodbye` resolves to the code with which the other end hung up. */
function channelOn(socket, onFrame = (_frame) => {}) {
  let code: unknown;
  const receive = (frame) => (frame.type === Type.Goodbye ? ([code] = channel.values(frame)) : onFrame(frame));
  const channel = new FrameStream(
    socket,
    { receive, fail: assert.ifError, drained() {} },
    { role: 'client', sendLimit: Infinity },
  );
  return { socket, channel, goodbye: new Promise((resolve) => socket.once('close', () => resolve(code))) };
}

async function admitted(t, server, onFrame?) {
  const socket = dial(portOf(server), '127.0.0.1').on('error', () => {});
  t.after(() => socket.destroy());
  await greet(socket, TERMS, SECRET);
  return channelOn(socket, onFrame);
}

test('garbage or another version in place of a greeting is refused with its reason', async (t) => {
  const { server, remote } = await pair(t, api, TCP);
  const future = Buffer.alloc(44);
  future.write('FKLN\x02');
  for (const [greeting, message] of [
    ['G', /not forkline's/],
    [future, /different versions/],
  ] as const) {
    const socket = dial(portOf(server), '127.0.0.1');
    socket.write(greeting);
    const answer = await received(socket);
    const echoing = await plainServer(t, (client) => client.end(answer));
    await assert.rejects(connect(echoing.uri, { secret: SECRET }), { code: 'ERR_PROTOCOL', message });
  }
  const newer = await plainServer(t, (client) => client.write(future));
  await assert.rejects(connect(newer.uri, { secret: SECRET }), { code: 'ERR_PROTOCOL', message: /different versions/ });
  assert.equal(await remote.echo(1), 1);
});

for (const [name, bytes, code] of [
  ['garbage', Buffer.alloc(64, 0xee), 'ERR_PROTOCOL'],
  ['a truncated header', header(Type.Call, 0).subarray(0, 9), 'ERR_PROTOCOL'],
  ['a truncated body', Buffer.concat([header(Type.Call, 100), Buffer.alloc(10)]), 'ERR_PROTOCOL'],
  [
    'a body that is no value',
    Buffer.concat([header(Type.Name, 5, 1), Buffer.of(0xdd, 255, 255, 255, 255)]),
    'ERR_PROTOCOL',
  ],
  ['a call to no name', header(Type.Call, 0), 'ERR_PROTOCOL'],
  ['a header one byte over the limit', header(Type.Call, 2 ** 25 + 1), 'ERR_LIMIT'],
  ['a header of 4 GiB', header(Type.Blob, 2 ** 32 - 1), 'ERR_LIMIT'],
] as const) {
  test(`${name} costs that connection alone, with ${code}`, async (t) => {
    const { server, remote } = await pair(t, api, TCP);
    const { socket, goodbye } = await admitted(t, server);
    if (name.includes('truncated')) socket.end(bytes);
    else socket.write(bytes);
    assert.equal(await goodbye, code);
    assert.equal(await remote.echo(1), 1);
  });
}

test('a header alone allocates nothing large', async (t) => {
  const { server } = await pair(t, api, TCP);
  const { socket, goodbye } = await admitted(t, server);
  const allocators = ['alloc', 'allocUnsafe', 'allocUnsafeSlow'].map((name) => t.mock.method(Buffer, name));
  socket.end(Buffer.concat([header(Type.Call, 2 ** 25), Buffer.alloc(10)]));
  await goodbye;
  const sizes = allocators.flatMap(({ mock }) => mock.calls.map((call) => call.arguments[0]));
  assert.ok(sizes.length > 0 && Math.max(...sizes) <= 2 ** 20, String(sizes));
});

test('a client that does not read is slowed, and loses nothing', async (t) => {
  const CALLS = 400;
  let [ran, answered] = [0, 0];
  const large = () => Buffer.alloc(2 ** 19, ++ran);
  const { server, remote } = await pair(t, { ...api, large }, TCP);
  const { socket, channel } = await admitted(t, server, ({ type }) => (answered += Number(type === Type.Return)));
  socket.pause();
  channel.note(Type.Name, 0, 0, ['["large"]']);
  for (let id = 1; id <= CALLS; id++) channel.note(Type.Call, id);
  channel.writer.flush();
  await until(() => ran > 0, 'the first call');
  for (let turn = 0; turn < 100; turn++) assert.equal(await remote.echo(turn), turn);
  assert.ok(ran < CALLS / 4, `${ran} calls ran`);
  socket.resume();
  await until(() => answered === CALLS, 'every answer');
});

test('an address from the network is never dialled, by a server or by a client', async (t) => {
  let dialled = 0;
  const trap = await plainServer(t, () => dialled++, `${tempFolder(t)}/trap`);
  const offer = ({ channel, goodbye }) => {
    channel.note(Type.Links, 0, 0, [Link.Address, trap.uri]);
    channel.writer.flush();
    return goodbye;
  };
  const { server } = await pair(t, api, TCP);
  assert.equal(await offer(await admitted(t, server)), 'ERR_PROTOCOL');

  const hostile = await plainServer(t, async (socket) => {
    await welcome(socket, TERMS, SECRET, true);
    const peer = channelOn(socket);
    await once(socket, 'data');
    offer(peer);
  });
  const client = await connect(hostile.uri, { secret: SECRET });
  await assert.rejects(client.object.echo(), { code: 'ERR_PROTOCOL', message: /an address/ });
  assert.equal(dialled, 0);
});

test("a worker's object crosses the network as a relayed reference", async (t) => {
  await using worker = await spawn(() => ({ pid: () => process.pid }));
  const { remote } = await pair(t, { ask: async (object) => [await object.pid(), JSON.stringify(object)] }, TCP);
  const [pid, description] = await remote.ask(worker.object);
  assert.equal(pid, worker.pid);
  assert.ok(!description.includes(worker.socket));
});
