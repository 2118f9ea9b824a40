import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { describe, test } from 'node:test';
import { joinCluster } from 'forkline/cluster';
import { joined, NEEDS_NATS, ownEngine, proxyTo, settingsFor } from '../support/nats.js';
import { packedApp } from '../support/packed.js';
import { kill, startNode } from '../support/processes.js';
import { plainServer, portOf } from '../support/servers.js';
import { listed, provider } from './services/support.js';

const program = (t, code, options) => startNode(t, ['--input-type=module', '-e', code], options);
const IMPORT = "import { joinCluster } from 'forkline/cluster';";

test('bad options are refused by name', async () => {
  const servers = ['nats://127.0.0.1:1'];
  const mistakes = { servers: [], env: '', host: '127.0.0.1:80', replicas: 0, nats: 'x', sekret: 'x' };
  for (const [name, value] of Object.entries(mistakes))
    await assert.rejects(joinCluster({ servers, [name]: value }), {
      code: 'ERR_INVALID_OPTION',
      message: new RegExp(name),
    });
  await assert.rejects(joinCluster(), /"servers"/);
});

test('with no engine, the error says what to start and shows no password', async () => {
  await assert.rejects(joinCluster({ servers: ['nats://me:hidden@127.0.0.1:1'] }), {
    code: 'ERR_DISCONNECTED',
    message: /^Cannot reach NATS at nats:\/\/127.0.0.1:1: .*nats-server -js/,
  });
});

test('a server that never answers fails the join, and lets the process end', { timeout: 60_000 }, async (t) => {
  const port = portOf(await plainServer(t, () => {}));
  const code = `${IMPORT} await joinCluster({ servers: ['127.0.0.1:${port}'] }).catch((error) => console.log(error.code));`;
  assert.equal((await program(t, code).ended).stdout, 'ERR_DISCONNECTED\n');
});

test('a missing client is named, with its install command', async (t) => {
  const code = `${IMPORT} await joinCluster({ servers: ['127.0.0.1:1'] }).catch((error) => console.log(error.message));`;
  const { stdout } = await program(t, code, { cwd: packedApp() }).ended;
  assert.match(stdout, /cannot load the package @nats-io\/transport-node.*npm install @nats-io/);
});

test('importing forkline loads nothing of the cluster', async (t) => {
  const loadsCluster = async (specifier) => {
    const { stdout } = await program(
      t,
      `import { Session } from 'node:inspector';
      await import('${specifier}');
      const session = new Session();
      session.connect();
      session.on('Debugger.scriptParsed', ({ params: { url, scriptId } }) => {
        if (!/\\/(dist|node_modules)\\//.test(url)) return;
        session.post('Debugger.getScriptSource', { scriptId }, (_, { scriptSource }) => console.log(/src\\/cluster|@nats-io/.test(scriptSource)));
      });
      session.post('Debugger.enable');`,
    ).ended;
    assert.match(stdout, /false/);
    return stdout.includes('true');
  };
  assert.deepEqual([await loadsCluster('forkline'), await loadsCluster('forkline/cluster')], [false, true]);
});

describe('with an engine', { ...NEEDS_NATS, concurrency: 3, timeout: 120_000 }, () => {
  test('one without JetStream is refused', async (t) => {
    const engine = await ownEngine(t, { jetstream: false });
    await assert.rejects(joinCluster(settingsFor(engine)), {
      code: 'ERR_UNSUPPORTED',
      message: /no JetStream.*nats-server -js/,
    });
  });

  test('more replicas than nodes is an error for lists and watches', async (t) => {
    const cluster = await joined(t, settingsFor(await ownEngine(t), { replicas: 3 }));
    for (const attempt of [
      () => cluster.services(),
      () => cluster.watchServices().next(),
      () => cluster.publish('a', {}),
    ])
      await assert.rejects(attempt, { code: 'ERR_UNSUPPORTED', message: /"replicas"/ });
  });

  test('while it is down clients go on and move, and services come back with it, even to an empty store', async (t) => {
    const engine = await ownEngine(t);
    const [node] = engine.nodes;
    const settings = settingsFor(engine);
    const machines = [
      await provider(t, settings, 'a'),
      await provider(t, settings, 'a'),
      await provider(t, settings, 'b', { unique: true }),
    ];
    const cluster = await joined(t, settings);
    const hasty = await joined(t, { ...settings, timeout: 500 });
    const { object } = await cluster.find('a');
    const before = await object.pid();
    await node.kill();
    assert.equal(await object.pid(), before);
    await machines.find(({ pid }) => pid === before).kill();
    await assert.rejects(hasty.services(), { code: 'ERR_NO_QUORUM' });
    const survivors = machines.map(({ pid }) => pid).filter((pid) => pid !== before);
    assert.equal(await object.pid(), survivors[0]);
    await node.start();
    await listed(cluster, survivors);
    await node.kill();
    rmSync(node.store, { recursive: true });
    await node.start();
    await listed(cluster, survivors);
  });

  test('three nodes go on without the one that leads the list', async (t) => {
    const engine = await ownEngine(t, { nodes: 3 });
    const settings = settingsFor(engine, { timeout: 60_000 });
    const [first, second] = await Promise.all([
      provider(t, settings, 'a', { unique: true }),
      provider(t, settings, 'b'),
    ]);
    const cluster = await joined(t, settings);
    const [stream] = await engine.streams();
    await (await engine.leaderOf(stream)).kill();
    await cluster.publish('c', {});
    await listed(cluster, [first.pid, second.pid, process.pid]);
    assert.equal(await (await cluster.find('a')).object.pid(), first.pid);
  });

  test('close() lets the process end while it is dialling a server that has gone silent', async (t) => {
    const engine = await ownEngine(t);
    const { line, ended } = program(
      t,
      `${IMPORT}
      import { subscribe } from 'node:diagnostics_channel';
      const cluster = await joinCluster(${JSON.stringify(settingsFor(engine))});
      subscribe('net.client.socket', ({ socket }) => socket.once('connect', () => setImmediate(() => cluster.close())));
      console.log('ready');`,
    );
    await line();
    kill(engine.nodes[0].pid, 'SIGSTOP');
    assert.equal((await ended).code, 0);
  });

  for (const link of ['heal', 'cut', 'blackHole']) {
    test(`close() lets the process end and refuses later calls, after ${link}() of the link`, {
      timeout: 30_000,
    }, async (t) => {
      const engine = await ownEngine(t);
      const proxy = await proxyTo(t, engine.nodes[0]);
      const { child, line, ended } = program(
        t,
        `${IMPORT}
        const cluster = await joinCluster(${JSON.stringify(settingsFor(engine, proxy.settings))});
        await cluster.publish('a', { keep() {} });
        const { object } = await cluster.find('a');
        await object.keep(() => {});
        const watching = (async () => { for await (const _ of cluster.watchServices()); })();
        console.log('ready');
        await process.stdin.toArray();
        const late = cluster.publish('b', {}).catch((error) => error.code);
        await Promise.all([cluster.close(), watching, late]);
        const calls = [cluster.services(), cluster.find('a'), cluster.publish('a', {}), object.keep()];
        console.log(await late, ...(await Promise.allSettled(calls)).map(({ reason }) => reason.code));`,
      );
      await line();
      proxy[link]();
      child.stdin.end();
      const { code, stdout, stderr } = await ended;
      assert.deepEqual(
        { code, stdout, stderr },
        { code: 0, stdout: `ready\n${'ERR_SHUT_DOWN '.repeat(4)}ERR_DISCONNECTED\n`, stderr: '' },
      );
    });
  }
});
