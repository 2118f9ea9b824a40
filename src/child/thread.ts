// The program of each thread behind the `threads` option.
import { workerData } from 'node:worker_threads';
import { ignore } from '../base/errors.js';
import { turn } from '../base/time.js';
import { evaluator } from '../evaluate/child.js';
import { wrapThrown } from '../rpc/calls/batch.js';
import { FreshContexts } from '../rpc/calls/fresh-contexts.js';
import { Member } from '../rpc/member.js';
import { operate, withWriteBack, writesBack } from '../rpc/sync/operations.js';
import { Answer } from '../rpc/sync/write-back.js';
import { loadedFiles } from '../source/inspect/modules.js';
import { dispose, load, type Made } from '../source/load/load.js';
import { explainUnsent } from '../source/load/unsent.js';
import { inheritTsx } from '../source/tools/tsx.js';
import { wrapValue } from '../wire/parcel.js';
import { seal, unseal } from '../wire/sealed.js';
import type { ThreadData, ThreadReply, ThreadTask } from './threads.js';
import { windDown } from './wind-down.js';

// tinypool puts its own data first.
const [, { source, args, receiver, crashed, reportsFiles }] = workerData as [unknown, ThreadData];
const contexts = new FreshContexts();
let loading: Promise<Made> | undefined;

await inheritTsx();
// After a crash, wait for a call before loading the source. Otherwise a source that always crashes would restart for
// ever.
const firstLoad = Atomics.load(crashed, 0) === 0 ? turn().then(loaded).catch(ignore) : undefined;
process.on('exit', () => Atomics.store(crashed, 0, 1));

/** A load that fails is tried again for the next call. */
function loaded(): Promise<Made> {
  loading ??= load(source, unseal(structuredClone(args))).catch((thrown) => {
    loading = undefined;
    throw thrown;
  });
  return loading;
}

async function run({ op, path, operation, args, stores }: ThreadTask): Promise<unknown> {
  if (op === 'dispose') {
    // If it began only after this, the source would be loaded a second time.
    await firstLoad;
    const made = await loading;
    loading = undefined;
    await dispose(made?.value);
    return void (await windDown(Infinity));
  }
  const { value, enter } = await loaded();
  Atomics.store(crashed, 0, 0);
  if (op === 'load') return reportsFiles ? loadedFiles() : undefined;
  const received = writesBack(operation) ? [] : undefined;
  const task = { op, member: Member.self.descend(path), operation, args: unseal(args, received && { received }) };
  const perform = () => operate(value, task, evaluator);
  const call = () =>
    contexts.run(() => (enter && stores ? enter({ ...task, stores }, perform) : perform()), undefined, 0);
  return received ? withWriteBack(received, call, (thrown) => explainUnsent(thrown, source)) : call();
}

export default async function handle(task: ThreadTask): Promise<ThreadReply> {
  try {
    const result = await run(task);
    const { outcome, originals } = result instanceof Answer ? result : { outcome: result, originals: undefined };
    return [false, seal(wrapValue(outcome, { ...receiver, originals }, 'copy', 'result'))];
  } catch (thrown) {
    return [true, seal(wrapThrown(explainUnsent(thrown, source), receiver, 'copy'))];
  }
}
