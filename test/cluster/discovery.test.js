import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { test } from 'node:test';
import { announce, discover } from 'forkline/cluster';
import { joined, NEEDS_NATS, ownEngine, settingsFor } from '../support/nats.js';
import { ROOT } from '../support/processes.js';
import { SECRET as secret } from '../support/servers.js';

const servers = ['nats://127.0.0.1:4222'];

async function announced(t, options) {
  const announcer = await announce({ servers, secret, address: '127.0.0.1:0', ...options });
  t.after(() => announcer.close());
  return announcer.address;
}

async function udp(t) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.after(() => socket.close());
  return socket;
}

/** The datagram cut short, made longer, and with each byte changed in turn, and some noise. */
function garble(datagram) {
  const changed = [...datagram.keys()].map((at) => datagram.map((byte, index) => (index === at ? byte ^ 1 : byte)));
  const padded = Buffer.concat([datagram.subarray(0, -32), Buffer.of(0), datagram.subarray(-32)]);
  return [Buffer.alloc(0), datagram.subarray(0, -1), padded, randomBytes(1000), ...changed];
}

test('the engine is found over loopback', NEEDS_NATS, async (t) => {
  const engine = await ownEngine(t);
  const found = await discover({
    secret,
    address: await announced(t, { servers: engine.servers }),
    interface: '127.0.0.1',
  });
  assert.deepEqual(await (await joined(t, settingsFor({ servers: found }))).services(), []);
});

test('another secret or environment gets no answer', async (t) => {
  const address = await announced(t);
  for (const other of [{ secret: `not ${secret}` }, { env: 'other' }])
    await assert.rejects(discover({ secret, address, timeout: 200, ...other }), { code: 'ERR_TIMEOUT' });
  await assert.rejects(discover({ secret, address, signal: AbortSignal.abort(new Error('enough')) }), /enough/);
});

test('garbled questions, and garbled or replayed answers, are ignored', async (t) => {
  const portOf = async (options) => Number((await announced(t, options)).split(':')[1]);
  const [stale, current] = [await portOf({ servers: ['nats://127.0.0.1:1'] }), await portOf()];
  const [front, back] = [await udp(t), await udp(t)];
  const address = `127.0.0.1:${front.address().port}`;
  const ask = async (port, question) => {
    back.send(question, port, '127.0.0.1');
    return (await once(back, 'message'))[0];
  };
  const stop = new AbortController();
  const abandoned = assert.rejects(discover({ secret, address, signal: stop.signal }), { name: 'AbortError' });
  const [earlier] = await once(front, 'message');
  stop.abort();
  await abandoned;
  const replayed = await ask(stale, earlier);

  const finding = discover({ secret, address, timeout: 20_000 });
  const [question, asker] = await once(front, 'message');
  for (const datagram of garble(earlier)) back.send(datagram, current, '127.0.0.1');
  // Had any of those been answered, this would be the answer to the earlier question.
  const answer = await ask(current, question);
  const forged = garble(await ask(stale, question));
  for (const datagram of [question, replayed, ...forged, answer]) front.send(datagram, asker.port, '127.0.0.1');
  assert.deepEqual(await finding, servers);
});

test('there is no default address, and credentials are not announced', async () => {
  const address = '127.0.0.1:0';
  const mistakes = [
    [() => discover({ secret }), /"address"/],
    [() => discover({ secret, address }), /not 0/],
    [() => announce({ secret, servers }), /"address"/],
    [() => announce({ address, servers }), /"secret"/],
    [() => announce({ secret, address, servers: ['nats://me:hidden@127.0.0.1'] }), /no credentials/],
  ];
  for (const [attempt, message] of mistakes) await assert.rejects(attempt, { code: 'ERR_INVALID_OPTION', message });
});

const inNamespace = (script, ...args) =>
  spawnSync('unshare', ['-rn', 'sh', '-ec', script, ...args], { cwd: ROOT, encoding: 'utf8', timeout: 30_000 });
const NETWORK = 'ip link set lo up multicast on; ip address add 10.9.0.1/24 broadcast + dev lo';
const skip = inNamespace(NETWORK).status !== 0 && 'It needs "unshare", "ip" and user namespaces.';

test('multicast and broadcast work, in a network namespace', { skip }, () => {
  const program = `import { announce, discover } from 'forkline/cluster';
    for (const address of ['239.255.70.76:4223', '10.9.0.255:4223', '255.255.255.255:4223']) {
      const common = { secret: '${secret}', address, interface: '10.9.0.1' };
      const announcers = [await announce({ ...common, servers: [address] }), await announce({ ...common, env: 'b', servers: ['b'] })];
      console.log(...(await discover(common)), ...(await discover({ ...common, env: 'b' })));
      for (const announcer of announcers) await announcer.close();
    }`;
  const { stdout, stderr } = inNamespace(
    `${NETWORK}; exec "$0" --input-type=module -e "$1"`,
    process.execPath,
    program,
  );
  assert.equal(stdout, '239.255.70.76:4223 b\n10.9.0.255:4223 b\n255.255.255.255:4223 b\n', stderr);
});
