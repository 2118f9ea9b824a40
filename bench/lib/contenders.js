// Each contender loads its library and gives `open({ workers, concurrency })`. That starts its workers and resolves to
// `{ method(name), close() }`, where `method` gives a function that makes one call.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';

const childPath = (name) => fileURLToPath(new URL(`../children/${name}`, import.meta.url));
const WORK = childPath('work.cjs');
const methodsOf = (object) => (name) => (value) => object[name](value);

async function end(child) {
  child.kill('SIGKILL');
  await once(child, 'exit');
}

/** A bare echo over a socket pair to a bare Node child. It answers one call at a time, and only counts bytes. */
function floor() {
  return () => {
    const child = spawn(process.execPath, [childPath('floor.cjs')], {
      stdio: ['ignore', 'inherit', 'inherit', 'pipe'],
    });
    const socket = child.stdio[3];
    const small = Buffer.alloc(16);
    let missing;
    let answer;
    socket.on('data', ({ length }) => (missing -= length) === 0 && answer());
    const echo = (bytes, result) =>
      new Promise((resolve) => {
        missing = bytes.length;
        answer = () => resolve(result);
        socket.write(bytes);
      });
    const calls = {
      increment: (n) => echo(small, n + 1),
      echo: (bytes) => echo(bytes, bytes),
      pid: () => echo(small, child.pid),
    };
    return { method: (name) => calls[name], close: () => end(child) };
  };
}

/** Node's own way to start an ES module and talk to it. */
function bareFork() {
  return () => {
    const child = fork(childPath('floor.js'));
    const pid = async (value) => child.send(value) && (await once(child, 'message'))[0];
    return { method: () => pid, close: () => end(child) };
  };
}

async function forkline({ spares, source = WORK }) {
  const { configure, pool, spawn } = await import('../../dist/index.js');
  if (spares) configure({ spares });
  return async ({ workers, concurrency }) => {
    const host = await (workers ? pool(source, { size: workers, concurrency }) : spawn(source));
    return { method: methodsOf(host.object), map: host.map?.bind(host), close: () => host.shutdown() };
  };
}

/** A client of the worker's own socket or, with `uri`, of a server that the worker runs. */
async function client({ uri }) {
  const { connect, spawn } = await import('../../dist/index.js');
  return async () => {
    const options = uri && { secret: 'for the benchmark' };
    const worker = await (uri
      ? spawn(childPath('server.js'), { export: 'listen', args: [{ uri, ...options }] })
      : spawn(WORK));
    const { object } = await connect(await (uri ? worker.object : worker).uri, options);
    return { method: methodsOf(object), close: () => worker.shutdown() };
  };
}

async function tinypool({ serialization }) {
  const { Tinypool } = await import('tinypool');
  return ({ workers = 1, concurrency = 1 }) => {
    const sizes = { minThreads: workers, maxThreads: workers, concurrentTasksPerWorker: concurrency };
    const pool = new Tinypool({ filename: WORK, runtime: 'child_process', serialization, env: process.env, ...sizes });
    return { method: (name) => (value) => pool.run(value, { name }), close: () => pool.destroy() };
  };
}

async function workerpool({ serialization }) {
  const { default: library } = await import('workerpool');
  return ({ workers = 1 }) => {
    const options = { workerType: 'process', minWorkers: workers, maxWorkers: workers, forkOpts: { serialization } };
    const pool = library.pool(childPath('workerpool.cjs'), options);
    return { method: (name) => (value) => pool.exec(name, [value]), close: () => pool.terminate(true) };
  };
}

async function jestWorker({ serialization }) {
  const { Worker: Farm } = await import('jest-worker');
  return ({ workers = 1 }) => {
    const farm = new Farm(WORK, { numWorkers: workers, forkOptions: { serialization, silent: false } });
    return { method: methodsOf(farm), close: () => farm.end() };
  };
}

async function birpc({ serialization }) {
  const { createBirpc } = await import('birpc');
  return () => {
    const child = fork(childPath('birpc.js'), { serialization });
    // birpc's default timeout sets a timer for every call.
    const rpc = createBirpc(
      {},
      { post: (message) => child.send(message), on: (take) => child.on('message', take), timeout: -1 },
    );
    return { method: methodsOf(rpc), close: () => end(child) };
  };
}

async function capnweb({ serialization }) {
  const [{ RpcSession }, { ipcTransport }] = await Promise.all([import('capnweb'), import('./capnweb-transport.js')]);
  return () => {
    const child = fork(childPath('capnweb.js'), [serialization], { serialization });
    child.on('error', () => {});
    return {
      method: methodsOf(new RpcSession(ipcTransport(child, serialization)).getRemoteMain()),
      close: () => end(child),
    };
  };
}

async function piscina() {
  const { Piscina } = await import('piscina');
  return ({ workers = 1, concurrency = 1 }) => {
    const sizes = { minThreads: workers, maxThreads: workers, concurrentTasksPerWorker: concurrency };
    const pool = new Piscina({ filename: WORK, recordTiming: false, ...sizes });
    return { method: (name) => (value) => pool.run(value, { name }), close: () => pool.destroy() };
  };
}

async function comlink() {
  const { wrap } = await import('comlink');
  const { default: endpoint } = await import('comlink/dist/umd/node-adapter.js');
  return () => {
    const thread = new Worker(childPath('comlink.js'));
    return { method: methodsOf(wrap(endpoint(thread))), close: () => thread.terminate() };
  };
}

const inBothEncodings = (name, load, traits) =>
  ['json', 'advanced'].map((serialization) => [
    `${name} (${serialization})`,
    { load, serialization, kind: 'process', ...traits },
  ]);

export const CONTENDERS = Object.fromEntries([
  ['forkline', { load: forkline, kind: 'forkline', isPool: true }],
  ['forkline (ES module)', { load: forkline, kind: 'module', source: () => import('../children/work.js') }],
  ['bare fork', { load: bareFork, kind: 'module' }],
  ['forkline (spares)', { load: forkline, kind: 'variant', spares: 1 }],
  ['forkline (Unix socket)', { load: client, kind: 'client' }],
  ['forkline (TCP)', { load: client, kind: 'client', uri: 'tcp://127.0.0.1:0' }],
  ['bare socket', { load: floor, kind: 'floor' }],
  ...inBothEncodings('tinypool', tinypool, { isPool: true }),
  ...inBothEncodings('workerpool', workerpool, { isPool: true }),
  ...inBothEncodings('jest-worker', jestWorker, { isPool: true }),
  ...inBothEncodings('birpc', birpc),
  ...inBothEncodings('capnweb', capnweb),
  ['piscina (threads)', { load: piscina, kind: 'thread', isPool: true }],
  ['comlink (threads)', { load: comlink, kind: 'thread' }],
]);
