// What a parent is doing when it is struck. A scene gives `keep` whatever must be closed at the end.
import { fileURLToPath } from 'node:url';
import { configure, connect, pool, run, serve, spawn, spawnSync, sync, withOptions } from 'forkline';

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
