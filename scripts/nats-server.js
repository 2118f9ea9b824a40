// Finds nats-server and runs it on loopback, for the samples, the benchmarks and the tests.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { spawn } from 'forkline';
import { CACHE, unpackNatsServer } from './nats-package.js';

export const INSTALL =
  'Install it with "brew install nats-server" or "apt-get install nats-server", or set NATS_SERVER to its path.';
const START_MS = 60_000;

/** The path of nats-server: from NATS_SERVER, the PATH, or the package of Debian or Ubuntu. Throws if there is none. */
export function findNatsServer() {
  const { NATS_SERVER, PATH = '' } = process.env;
  if (NATS_SERVER) {
    if (existsSync(NATS_SERVER)) return NATS_SERVER;
    throw new Error(`NATS_SERVER names ${NATS_SERVER}, which is not there. ${INSTALL}`);
  }
  const found = [...PATH.split(delimiter), CACHE].map((folder) => join(folder, 'nats-server')).find(existsSync);
  if (found) return found;
  if (!existsSync('/etc/debian_version')) throw new Error(`There is no nats-server. ${INSTALL}`);
  try {
    return unpackNatsServer(join(CACHE, 'nats-server'));
  } catch (cause) {
    throw new Error(`There is no nats-server, and apt-get could not fetch one. ${INSTALL}`, { cause });
  }
}

/**
 * Starts one node, or a cluster of `nodes`, and resolves once JetStream answers. `config` is added to each node's file,
 * and `limits` to its `jetstream` block.
 * Gives `{ servers, nodes, ready(), leaderOf(stream), streams(), stop() }`.
 */
export async function startNats({
  nodes: count = 1,
  jetstream = true,
  config = '',
  limits = '',
  credentials = {},
} = {}) {
  const binary = findNatsServer();
  const env = count > 1 ? envForCluster(binary) : {};
  const ports = await freePorts(2 * count);
  const folder = mkdtempSync('/tmp/fl-nats-');
  const routes = ports.slice(count).map((port) => `"nats://127.0.0.1:${port}"`);
  const nodes = ports.slice(0, count).map((port, index) => {
    const name = `node${index}`;
    const lines = [
      `server_name: ${name}`,
      `listen: "127.0.0.1:${port}"`,
      jetstream ? `jetstream { store_dir: "${join(folder, name)}"\n${limits} }` : '',
      count > 1 ? `cluster { name: local, listen: "127.0.0.1:${ports[count + index]}", routes: [${routes}] }` : '',
      config,
    ];
    writeFileSync(join(folder, `${name}.conf`), lines.join('\n'));
    return new NatsNode({ binary, env }, name, port, join(folder, name));
  });

  /** Asks JetStream's API until `pick` finds what it wants in the answer. */
  const ask = async (subject, pick, body) => {
    for (const start = performance.now(); ; await sleep(50)) {
      let nats;
      try {
        const servers = nodes.filter((node) => node.pid).map((node) => node.url);
        nats = await connect({ servers, reconnect: false, timeout: 1000, ...credentials });
        const answer = (
          await nats.request(`$JS.API.${subject}`, body ? JSON.stringify(body) : '', { timeout: 500 })
        ).json();
        // An earlier try at deleting may have worked.
        const isDone = !answer.error || (subject.includes('DELETE') && answer.error.code === 404);
        const picked = isDone && pick(answer);
        if (picked) return picked;
        throw new Error(JSON.stringify(answer));
      } catch (cause) {
        if (performance.now() - start > START_MS) throw new Error(`JetStream does not answer ${subject}.`, { cause });
      } finally {
        await nats?.close();
      }
    }
  };
  const stop = async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    rmSync(folder, { recursive: true, force: true });
  };
  const streams = () => ask('STREAM.NAMES', (answer) => answer.streams ?? []);
  const leaderOf = (stream) =>
    ask(`STREAM.INFO.${stream}`, ({ cluster }) =>
      nodes.find((node) => node.pid && (count === 1 || node.name === cluster?.leader)),
    );
  try {
    await Promise.all(nodes.map((node) => node.start()));
    if (jetstream) await streams();
    if (jetstream && count > 1) {
      // JetStream answers once it has a leader. A stream on all nodes can be placed only once the last one has joined.
      await ask('STREAM.CREATE.probe', Boolean, { name: 'probe', num_replicas: count, max_bytes: 1024 });
      await ask('STREAM.DELETE.probe', Boolean);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { servers: nodes.map((node) => node.url), nodes, ready: streams, streams, leaderOf, stop };
}

/**
 * nats-server 2.10.23 to 2.10.29 starts the goroutine that sends a node's Raft messages before it stores the account that
 * they are sent in. If another thread runs that goroutine at once, the node is mute until it is restarted, and two such
 * nodes of three never elect a leader. On one thread the account is stored first.
 */
function envForCluster(binary) {
  return /v2\.10\./.test(execFileSync(binary, ['--version'], { encoding: 'utf8' })) ? { GOMAXPROCS: '1' } : {};
}

/** One nats-server. A worker is its parent, so that it cannot outlive this process. */
class NatsNode {
  /** Undefined while it is down. */
  pid;
  #program;
  #keeper;

  constructor(program, name, port, store) {
    this.#program = program;
    Object.assign(this, { name, port, store, url: `nats://127.0.0.1:${port}` });
  }

  /** Starts it, on the same store and ports each time, and resolves once it takes clients. */
  async start() {
    if (this.#keeper) throw new Error(`${this.name} is running.`);
    this.#keeper = await spawn(keep, { args: [this.#program, `${this.store}.conf`], socket: false });
    this.pid = await this.#keeper.object.pid;
  }

  /** Sends SIGKILL, and resolves once it has ended. */
  async kill() {
    const keeper = this.#keeper;
    this.#keeper = this.pid = undefined;
    await keeper?.object.kill();
    await keeper?.shutdown();
  }

  async restart() {
    await this.kill();
    await this.start();
  }
}

async function keep({ binary, env }, file) {
  const { spawn } = await import('node:child_process');
  const server = spawn(binary, ['-c', file], { env: { ...process.env, ...env }, stdio: ['ignore', 'ignore', 'pipe'] });
  const ended = new Promise((resolve) => server.once('close', resolve));
  await new Promise((resolve, reject) => {
    let log = '';
    server.once('error', reject).stderr.on('data', (text) => {
      log = (log + text).slice(-10_000);
      if (log.includes('Server is ready')) resolve();
    });
    ended.then(() => reject(new Error(`nats-server has ended:\n${log}`)));
  });
  return {
    pid: server.pid,
    async kill() {
      server.kill('SIGKILL');
      await ended;
    },
  };
}

/** They lie below those that the system gives to clients, so none is taken while its node is down. */
export async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      ports.add(port);
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
  return [...ports];
}
