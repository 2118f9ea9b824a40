// What a parent is doing when it is struck. A scene gives `keep` whatever must be closed at the end.
import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { fileURLToPath } from 'node:url';
import {
  configure,
  connect,
  pool,
  run,
  serve,
  sharedBuffer,
  spawn,
  spawnSync,
  sync,
  transfer,
  withOptions,
} from 'forkline';

const SUBJECT = fileURLToPath(new URL('subject.cjs', import.meta.url));

/** Leaves some children unable to end by themselves, and some with a program of their own. */
function misbehave({ random, traffic }, call) {
  if (random.oneIn(3)) void traffic.track(call('startProgram'));
  if (!random.oneIn(3)) return;
  const method = random.oneIn(5) ? 'spin' : 'block';
  setTimeout(() => traffic.track(call(method)), random.below(100));
}

function runs({ traffic }) {
  const options = { export: 'echo', args: [1], signal: traffic.signal };
  void traffic.repeat(async () => traffic.expect(await run(SUBJECT, options), 1), 600);
}

export const SCENES = {
  async worker(stage) {
    const { random, traffic, keep, announce } = stage;
    const socket = random.oneIn(4) ? `${process.env.TMPDIR}/chosen.sock` : undefined;
    const worker = keep(await spawn(SUBJECT, { socket, restart: random.oneIn(2), signal: traffic.signal }));
    announce(worker.uri);
    traffic.load(worker.object);
    misbehave(stage, (method) => worker.object[method]());
  },

  /** The parent is blocked in sync calls, and its child in sync callbacks, for much of the time. */
  async blocked({ random, traffic, keep, announce }) {
    const worker = keep(spawnSync(SUBJECT, { restart: true, startTimeout: 2000 }));
    announce(worker.uri);
    traffic.load(worker.object);
    if (random.oneIn(3)) void traffic.track(worker.object.startProgram());
    // A child that has been stopped never answers, and the parent has orders to take.
    const view = withOptions(sync(worker.object), { timeout: 200 });
    const wait = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    const kinds = [
      () =>
        traffic.expect(
          view.callBack(() => wait(30) && view.echo(7)),
          7,
        ),
      () => traffic.expect(view.block(30), undefined),
      () => traffic.expect([...view.count(3)], [0, 1, 2]),
    ];
    void traffic.repeat(async () => random.pick(kinds)());
  },

  async pool(stage) {
    const { random, traffic, keep } = stage;
    const workers = keep(await pool(SUBJECT, { max: 2, retries: random.below(2), signal: traffic.signal }));
    traffic.load(workers.object);
    void traffic.repeat(() => traffic.expectAll(workers.map('echo', [1, 2, 3]), [1, 2, 3]), 60);
    misbehave(stage, (method) => workers.object[method]());
  },

  /** The workers hold buffers, which go back and forth while workers are recycled and reloaded. */
  async memory(stage) {
    const { random, traffic, keep } = stage;
    const workers = keep(await pool(SUBJECT, { max: 2, retries: 1, recycle: { calls: 80 }, signal: traffic.signal }));
    void traffic.repeat(async () => {
      const view = new Uint8Array(sharedBuffer(1 + random.below(2 ** 20)));
      await workers.object.mark(view, 7);
      traffic.expect(view.at(-1), 7);
    }, 4);
    void traffic.repeat(() => workers.reload(), 600);
    misbehave(stage, (method) => workers.object[method]());
  },

  /** The workers hold connections that were handed over one by one, and others from a server that they share. */
  async handles(stage) {
    const { random, traffic, keep } = stage;
    const workers = keep(
      await pool(SUBJECT, { max: 2, handles: true, recycle: { calls: 20 }, signal: traffic.signal }),
    );
    const handOver = (socket) => traffic.track(workers.object.reflect(transfer(socket)));
    const servers = [createServer({ pauseOnConnect: true }, handOver), createServer()];
    for (const server of servers) await once(server.listen(0, '127.0.0.1'), 'listening');
    const ports = servers.map((server) => server.address().port);
    const shared = transfer(servers[1]);
    // A client closes only when no process has its connection open any longer, so one that leaks is an unsettled call.
    const visit = () => {
      const client = dial(random.pick(ports), '127.0.0.1').on('error', () => {});
      client.on('data', (bytes) => traffic.expect(String(bytes), 'x')).write('x');
      void traffic.track(new Promise((resolve) => client.on('close', resolve)));
    };
    void traffic.repeat(async () => visit());
    void traffic.repeat(() => workers.broadcast((object) => object.reflectOn(shared)), 200);
    void traffic.repeat(() => workers.reload(), 600);
    for (const server of servers) keep({ close: async () => server.close() });
    misbehave(stage, (method) => workers.object[method]());
  },

  run: async (stage) => runs(stage),

  async spares(stage) {
    configure({ spares: 1 });
    stage.keep({ close: async () => configure({ spares: 0 }) });
    runs(stage);
  },

  async nested(stage) {
    const { traffic, keep } = stage;
    const { object } = keep(await spawn(SUBJECT, { signal: traffic.signal }));
    const echo = async () => traffic.expect(await object.passOn('echo', 1), 1);
    await echo();
    void traffic.repeat(echo);
    misbehave(stage, (method) => object.passOn(method));
  },

  async clients({ random, traffic, keep }) {
    const { signal } = traffic;
    const worker = keep(await spawn(SUBJECT, { restart: true, signal }));
    const secret = random.oneIn(2) ? 'chaos' : undefined;
    const { uri } = secret ? keep(await serve(worker.object, { uri: 'tcp://127.0.0.1:0', secret })) : worker;
    traffic.load(keep(await connect(uri, { secret, reconnect: true, signal })).object);
  },
};
