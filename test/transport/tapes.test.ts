// The handshake agrees on tapes, and a peer that does not ask for them gets the bytes that it always got.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect, serve, spawn } from 'forkline';
import { FrameStream } from '../../src/rpc/frame-stream.js';
import { Type } from '../../src/rpc/messages.js';
import { greet, welcome } from '../../src/transport/handshake.js';
import { TAPE, TREE } from '../../src/wire/frames/frame.js';
import { wrapArguments } from '../../src/wire/parcel.js';
import { tempFolder } from '../support/processes.js';
import { portOf, SECRET, TCP } from '../support/servers.js';

const TERMS = { maxMessageBytes: 2 ** 25, addresses: false };

/** Resolves to the first frame that carries a call, an answer or a goodbye. */
function channelOn(socket) {
  let channel!: FrameStream;
  const frame = new Promise<{ type: number; form: number; text: string }>((resolve, fail) => {
    const receive = ({ type, flags: form, bytes, start, end }) =>
      type !== Type.Name && resolve({ type, form, text: bytes.toString('latin1', start, end) });
    channel = new FrameStream(socket, { receive, fail, drained() {} }, { role: 'parent', sendLimit: Infinity });
  });
  return { channel, frame };
}

/** Calls `method` with an object in the form that `readsTape` picks, whatever the handshake has agreed. */
async function answerTo(t, socket, { tapes, secret, readsTape, method = 'echo' }) {
  t.after(() => socket.destroy());
  const agreed = (await greet(socket, { ...TERMS, tapes }, secret)).tapes;
  const { channel, frame } = channelOn(socket);
  const parcel = wrapArguments([{ a: 1 }], { limit: Infinity, readsTape });
  channel.note(Type.Name, 1, 0, [JSON.stringify([method])]);
  channel.post(Type.Call, 1, 1, 0, parcel, channel.measure(parcel));
  return { agreed, ...(await frame) };
}

test("a worker's socket answers with a tape only if the client has asked for tapes", async (t) => {
  const worker = await spawn(() => ({ echo: (value) => value }));
  t.after(() => worker.shutdown());
  const ask = async (tapes, readsTape) => {
    const { agreed, type, form } = await answerTo(t, dial(worker.socket), { tapes, readsTape });
    return [agreed, type, form];
  };
  assert.deepEqual(await ask(true, true), [true, Type.Return, TAPE]);
  assert.deepEqual(await ask(true, false), [true, Type.Return, TAPE]);
  assert.deepEqual(await ask(false, false), [false, Type.Return, TREE]);
  assert.equal((await ask(false, true))[1], Type.Goodbye);
});

test('a server on the network agrees to no tapes', async (t) => {
  const server = await serve({ echo: (value) => value }, TCP);
  t.after(() => server.close());
  const options = { tapes: true, secret: SECRET, readsTape: true };
  const { agreed, type } = await answerTo(t, dial(portOf(server), '127.0.0.1'), options);
  assert.deepEqual([agreed, type], [false, Type.Goodbye]);
});

test('a client sends tapes only to a server that has agreed', async (t) => {
  for (const [tapes, expected] of [
    [true, TAPE],
    [false, TREE],
  ] as const) {
    const path = join(tempFolder(t), 'socket');
    const server = createServer().listen(path);
    const connecting = connect(`unix://${path}`);
    const [socket] = await once(server, 'connection');
    await welcome(socket, { ...TERMS, tapes }, undefined, true);
    const { frame } = channelOn(socket);
    const call = assert.rejects((await connecting).object.echo({ a: 1 }), { code: 'ERR_DISCONNECTED' });
    assert.equal((await frame).form, expected);
    socket.destroy();
    server.close();
    await call;
  }
});

test("a client's tape does not say where the worker keeps an error's class", async (t) => {
  const worker = await spawn(async () => {
    const { ZodError } = await import('zod/v3');
    return { fail: () => Promise.reject(Object.assign(new ZodError([]), { stack: '' })) };
  });
  t.after(() => worker.shutdown());
  const { type, form, text } = await answerTo(t, dial(worker.socket), { tapes: true, readsTape: true, method: 'fail' });
  assert.deepEqual([type, form], [Type.Throw, TAPE]);
  assert.doesNotMatch(text, /node_modules/);
});
