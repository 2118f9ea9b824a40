import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { after, before } from 'node:test';
import { spawn } from 'forkline';
import { joinCluster } from 'forkline/cluster';
import { findNatsServer, startNats } from '../../scripts/nats-server.js';
import { defer } from './defer.js';
import { kill } from './processes.js';
import { SECRET } from './servers.js';

/** Options for `test` or `describe`. They skip where there is no nats-server, except in CI, where that is a failure. */
export const NEEDS_NATS = { skip: whyNoServer() };

function whyNoServer() {
  try {
    findNatsServer();
    return false;
  } catch (error) {
    if (process.env.CI || process.env.NATS_SERVER) throw error;
    return error.message;
  }
}

/** An engine for one test, as `startNats` gives it. Each of its `nodes` has `kill()`, `start()` and `restart()`. */
export async function ownEngine(t, options) {
  const engine = await startNats(options);
  defer(t, engine.stop);
  return engine;
}

/** An engine for all tests of the enclosing `describe`. The object is filled in before the first. */
export function sharedEngine(options) {
  const engine = {};
  before(async () => void Object.assign(engine, await startNats(options)));
  after(() => engine.stop?.());
  return engine;
}

/** Options for `joinCluster`, in an environment that no other test uses. */
export function settingsFor({ servers }, options) {
  return { servers, secret: SECRET, env: randomUUID(), ...options };
}

/** This process's connection, closed after the test. */
export async function joined(t, settings) {
  const cluster = await joinCluster(settings);
  defer(t, () => cluster.close());
  return cluster;
}

/**
 * A process that has joined the cluster and is killed after the test. `run((cluster, ...args) => ..., ...args)` runs a
 * function there, which travels as text. `kill()` sends SIGKILL, `freeze()` SIGSTOP and `thaw()` SIGCONT.
 */
export async function machine(t, settings, options) {
  const worker = await spawn(new URL('./machine.js', import.meta.url), {
    export: 'join',
    args: [settings],
    ...options,
  });
  const { pid } = worker;
  const end = async () => {
    if (!worker.status) kill(pid);
    await worker.wait();
  };
  defer(t, end);
  return {
    pid,
    worker,
    run: (task, ...args) => worker.object.run(String(task), ...args),
    kill: end,
    freeze: () => kill(pid, 'SIGSTOP'),
    thaw: () => kill(pid, 'SIGCONT'),
  };
}

/**
 * A TCP proxy to a node's port. `cut()` closes its connections and refuses new ones, `blackHole()` holds all traffic, and
 * `heal()` undoes either. `blackHoleFrom(text)` holds all traffic from the first packet with that text on, and resolves
 * then. Spread `settings` into a client's, so that it does not learn of the other nodes and go round.
 */
export async function proxyTo(t, { port }) {
  const sockets = new Set();
  let state = 'open';
  let trap;
  const relay = (from, to) => {
    sockets.add(from);
    from.on('error', () => {});
    from.on('data', (chunk) => {
      if (!trap || !chunk.includes(trap.text)) return void to.write(chunk);
      blackHole();
      from.unshift(chunk);
      trap.resolve();
      trap = undefined;
    });
    from.on('close', () => {
      sockets.delete(from);
      if (state === 'silent') held.push(to);
      else to.end();
    });
    if (state === 'silent') from.pause();
  };
  const held = [];
  const server = createServer({ noDelay: true, allowHalfOpen: false }, (client) => {
    if (state === 'cut') return void client.destroy();
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true });
    relay(client, upstream);
    relay(upstream, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const enter = (next, change) => () => {
    state = next;
    for (const socket of sockets) socket[change]();
    if (next !== 'silent') for (const socket of held.splice(0)) socket.end();
  };
  const cut = enter('cut', 'destroy');
  const blackHole = enter('silent', 'pause');
  const blackHoleFrom = (text) => new Promise((resolve) => (trap = { text, resolve }));
  defer(t, () => {
    cut();
    server.close();
  });
  const url = `nats://127.0.0.1:${server.address().port}`;
  const settings = { servers: [url], nats: { ignoreClusterUpdates: true } };
  return { url, settings, cut, blackHole, blackHoleFrom, heal: enter('open', 'resume') };
}
